//! Making an attachment of any kind, and undoing it.

use std::fs;
use std::sync::Arc;

use leo_api::Guest;
use leo_origin::http::Refusal;

use super::record::{Record, pin_path, record_path};
use super::{Loan, Terminal, borrowed, lent};
use crate::error::Context;
use crate::kernel::netlink::block_on;
use crate::kernel::netns::{self, Namespace};
use crate::network::site::Site;
use crate::{LabName, Result};

impl Terminal<'_> {
    /// `asker` is the process that asks, if it is root's. If this fails, all is as it was.
    pub async fn lend(
        &self,
        guest: Guest,
        asker: Option<i32>,
        loans: &[Arc<Loan>],
    ) -> std::result::Result<Loan, Refusal> {
        let not_root = || Refusal::new(403, "only root may attach a process or a link; use sudo");
        let loan = match &guest {
            Guest::Into(other) => lent::to_terminal(self, *other, loans).await,
            Guest::Pid(pid) => lent::to_process(self, *pid, asker.ok_or_else(not_root)?, loans).await,
            Guest::Link(name) => borrowed::borrow(self, name, asker.ok_or_else(not_root)?).await,
        };
        if loan.is_err() {
            self.take_back(None).await?;
        }
        loan
    }

    /// If this fails, the record stays, so it can be tried again.
    pub async fn take_back(&self, loan: Option<&Loan>) -> Result<()> {
        let index = loan.and_then(Loan::whereabouts).map(|(_, index)| index);
        let was_lent = undo(self.lab, self.number, Some(self.namespace()), index).await?;
        let site = Site::enter(self.namespace(), "a terminal")?;
        if was_lent {
            site.connect(Some(self.number), self.subnet, &self.endpoints.congestion.name).await?;
        }
        Ok(())
    }
}

/// Takes back whatever an attachment got as far as doing. Says whether the terminal's own link had to be fetched.
/// `index` is that link's in the guest, if it is known.
async fn undo(
    lab: &LabName,
    number: usize,
    terminal: Option<&Namespace>,
    index: Option<u32>,
) -> Result<bool> {
    let (path, pin) = (record_path(lab, number), pin_path(lab, number));
    if !pin.exists() {
        return Ok(false);
    }
    let mut was_lent = false;
    if let (Ok(record), Some(other)) = (fs::read(&path), Namespace::pinned(&pin)?) {
        match postcard::from_bytes(&record)? {
            Record::Lent(lent) => was_lent = lent.undo(&other, terminal, index).await?,
            Record::Borrowed(borrowed) => borrowed.undo(&other, terminal).await?,
        }
        fs::remove_file(path).doing("remove the record of an attachment")?;
    }
    netns::unpin(&pin).map(|()| was_lent)
}

/// Undoes each of a lab's attachments. `terminal` gives a terminal's namespace, if it is still there.
pub(crate) fn undo_all<'a>(
    lab: &LabName,
    terminal: impl Fn(usize) -> Option<&'a Namespace> + Sync,
) -> Result<()> {
    for number in (0..leo_ebpf::MAX_TERMINALS).filter(|&number| pin_path(lab, number).exists()) {
        netns::on_another_thread(|| block_on(undo(lab, number, terminal(number), None)))?;
    }
    Ok(())
}
