//! Changing a running lab's links, and keeping their ends in step.

use leo_api::{Attachment, Guest, LinkChange, Queueing};
use leo_ebpf::abi::Direction;

use super::running::{Control, locked};
use crate::attach::Terminal;
use crate::network::tuning::Tuning;
use leo_origin::http::Refusal;

impl Control {
    fn wanted_tuning(&self) -> Tuning {
        let (is_capturing, lab) = (self.captures.are_on(), self.lab());
        let needs_single_packets = is_capturing || lab.link.aqm.is_some();
        self.demands.tuning(&lab.fixed, needs_single_packets, lab.link.ecn())
    }

    /// Fits the holder, and the ends of each link, to the links as they are now.
    pub async fn retune(&self) -> Result<(), Refusal> {
        let mut applied = self.tuning.lock().await;
        let wanted = self.wanted_tuning();
        if *applied == wanted {
            return Ok(());
        }
        self.holder.expect_delays_from(wanted.least_delay).await;
        wanted.apply_to(&self.endpoints.ground, Direction::Down, None, &applied).await?;
        let loans = locked(&self.loans).clone();
        for (number, terminal) in self.endpoints.terminals.iter().enumerate() {
            let loan = loans.iter().find(|loan| loan.attachment.terminal == number);
            wanted
                .apply_to(terminal, Direction::Up, loan.and_then(|loan| loan.whereabouts()), &applied)
                .await?;
        }
        *applied = wanted;
        Ok(())
    }

    pub(super) async fn change(&self, change: &LinkChange) -> Result<(), Refusal> {
        self.lab().change(change)?;
        self.retune().await
    }

    pub(super) async fn reset(&self, satellite: Option<&str>) -> Result<(), Refusal> {
        self.lab().reset(satellite)?;
        self.retune().await
    }

    pub(super) async fn set_queueing(&self, queueing: Queueing) -> Result<(), Refusal> {
        if queueing.ecn && queueing.aqm.is_none() {
            return Err(Refusal::new(400, "only an active queue marks packets; give aqm with ecn"));
        }
        self.lab().set_queueing(queueing)?;
        self.retune().await
    }

    /// `asker` is the process whose links `guest` may name, if it is root's.
    pub(super) async fn attach(
        &self,
        number: usize,
        guest: Guest,
        asker: Option<i32>,
    ) -> Result<Attachment, Refusal> {
        let _turn = self.tuning.lock().await;
        let subnet = self.lab().subnet;
        let loans = locked(&self.loans).clone();
        if let Some(attachment) = self.attachment_of(number) {
            return Err(Refusal::new(409, format!("{attachment}; detach it first, or use another terminal")));
        }
        let dish = Terminal { lab: &self.name, number, subnet, endpoints: &self.endpoints };
        let loan = dish.lend(guest, asker, &loans).await?;
        let attachment = loan.attachment.clone();
        locked(&self.loans).push(loan.into());
        Ok(attachment)
    }

    pub(super) async fn detach(&self, number: usize) -> Result<(), Refusal> {
        let _turn = self.tuning.lock().await;
        let Some(loan) = locked(&self.loans).iter().find(|loan| loan.attachment.terminal == number).cloned()
        else {
            return Err(Refusal::new(
                404,
                format!("nothing is attached to terminal {number}; `status` lists what is"),
            ));
        };
        let subnet = self.lab().subnet;
        let terminal = Terminal { lab: &self.name, number, subnet, endpoints: &self.endpoints };
        if let Err(error) = terminal.take_back(Some(&loan)).await {
            locked(&self.failed_detaches).insert(number, error.to_string());
            return Err(error.into());
        }
        locked(&self.failed_detaches).remove(&number);
        locked(&self.loans).retain(|loan| loan.attachment.terminal != number);
        Ok(())
    }

    fn attachment_of(&self, number: usize) -> Option<Attachment> {
        self.attachments().into_iter().find(|attachment| attachment.terminal == number)
    }

    pub(super) fn attachments(&self) -> Vec<Attachment> {
        locked(&self.loans).iter().map(|loan| loan.attachment.clone()).collect()
    }
}
