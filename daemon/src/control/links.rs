//! Changing a running lab's links, and keeping their ends in step.

use leo_api::{Attachment, Change, Guest, Queueing};
use leo_ebpf::abi::Direction;

use super::running::Control;
use crate::attach::Dish;
use crate::http::Refusal;
use crate::network::tuning::Tuning;

impl Control {
    fn wanted_tuning(&self) -> Tuning {
        let lab = self.lab.borrow();
        let needs_single_packets = self.captures.are_on() || lab.queueing.aqm.is_some();
        self.demands.tuning(&lab.fixed, needs_single_packets, lab.queueing.ecn)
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
        let loans = self.loans.borrow().clone();
        for (number, terminal) in self.endpoints.terminals.iter().enumerate() {
            let loan = loans.iter().find(|loan| loan.attachment.terminal == number);
            wanted
                .apply_to(terminal, Direction::Up, loan.and_then(|loan| loan.whereabouts()), &applied)
                .await?;
        }
        *applied = wanted;
        Ok(())
    }

    pub(super) async fn change(&self, change: &Change) -> Result<(), Refusal> {
        self.lab.borrow_mut().change(change)?;
        self.retune().await
    }

    pub(super) async fn reset(&self, satellite: Option<&str>) -> Result<(), Refusal> {
        self.lab.borrow_mut().reset(satellite)?;
        self.retune().await
    }

    pub(super) async fn set_queueing(&self, queueing: Queueing) -> Result<(), Refusal> {
        if queueing.ecn && queueing.aqm.is_none() {
            return Err(Refusal::new(400, "only an active queue marks packets; give aqm with ecn"));
        }
        self.lab.borrow_mut().set_queueing(queueing)?;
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
        let (subnet, loans) = (self.lab.borrow().subnet, self.loans.borrow().clone());
        if let Some(attachment) = self.attachment_of(number) {
            return Err(Refusal::new(409, format!("{attachment}; detach it first, or use another terminal")));
        }
        let dish = Dish { lab: &self.name, number, subnet, endpoints: &self.endpoints };
        let loan = dish.lend(guest, asker, &loans).await?;
        let attachment = loan.attachment.clone();
        self.loans.borrow_mut().push(loan.into());
        Ok(attachment)
    }

    pub(super) async fn detach(&self, number: usize) -> Result<(), Refusal> {
        let _turn = self.tuning.lock().await;
        if self.attachment_of(number).is_none() {
            return Err(Refusal::new(
                404,
                format!("nothing is attached to terminal {number}; `status` lists what is"),
            ));
        }
        let subnet = self.lab.borrow().subnet;
        let returned = Dish { lab: &self.name, number, subnet, endpoints: &self.endpoints }.take_back().await;
        self.loans.borrow_mut().retain(|loan| loan.attachment.terminal != number);
        Ok(returned?)
    }

    fn attachment_of(&self, number: usize) -> Option<Attachment> {
        self.attachments().into_iter().find(|attachment| attachment.terminal == number)
    }

    pub(super) fn attachments(&self) -> Vec<Attachment> {
        self.loans.borrow().iter().map(|loan| loan.attachment.clone()).collect()
    }
}
