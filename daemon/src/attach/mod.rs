//! Putting a container, a device or a second terminal behind a terminal's dish.
//!
//! A link changes namespace: the terminal's own goes to the guest, or one of the host's comes to the terminal.
//! How to undo that is written down first, and the other namespace is pinned beside that record, so that
//! [`undo_all`] works after any crash.

mod borrowed;
mod lent;

use std::fs;
use std::path::PathBuf;
use std::rc::Rc;

use leo_api::{Attachment, Guest, Subnet};
use serde::{Deserialize, Serialize};

use crate::error::Context;
use crate::http::Refusal;
use crate::kernel::netlink::{Netlink, block_on};
use crate::kernel::netns::{self, Namespace};
use crate::network::site::Site;
use crate::network::topology::Endpoints;
use crate::network::tuning::Whereabouts;
use crate::{LabName, Result};
use borrowed::Borrowed;
use lent::Lent;

#[derive(Serialize, Deserialize)]
enum Record {
    Lent(Lent),
    Borrowed(Borrowed),
}

fn record_path(lab: &LabName, terminal: usize) -> PathBuf {
    lab.folder().join(format!("attached{terminal}"))
}

fn pin_path(lab: &LabName, terminal: usize) -> PathBuf {
    lab.folder().join(format!("guest{terminal}"))
}

/// An attachment that is in force.
pub(crate) struct Loan {
    pub attachment: Attachment,
    /// If the terminal's own link has moved: where to, its index there, and its place among the dishes there.
    lent: Option<(Namespace, u32, u8)>,
}

impl Loan {
    pub fn whereabouts(&self) -> Option<Whereabouts<'_>> {
        self.lent.as_ref().map(|(namespace, index, _)| (namespace, *index))
    }
}

/// One terminal of a running lab.
pub(crate) struct Dish<'a> {
    pub lab: &'a LabName,
    pub number: usize,
    pub subnet: Subnet,
    pub endpoints: &'a Endpoints,
}

impl Dish<'_> {
    fn namespace(&self) -> &Namespace {
        &self.endpoints.terminals[self.number]
    }

    fn write(&self, record: &Record, other: &Namespace) -> Result<()> {
        other.pin(&pin_path(self.lab, self.number))?;
        let path = record_path(self.lab, self.number);
        let draft = path.with_extension("new");
        fs::write(&draft, postcard::to_stdvec(record)?)
            .and_then(|()| fs::rename(draft, path))
            .doing("record an attachment")
    }

    /// `asker` is the process that asks, if it is root's. If this fails, all is as it was.
    pub async fn lend(
        &self,
        guest: Guest,
        asker: Option<i32>,
        loans: &[Rc<Loan>],
    ) -> std::result::Result<Loan, Refusal> {
        let not_root = || Refusal::new(403, "only root may attach a process or a link; use sudo");
        let loan = match &guest {
            Guest::Into(other) => lent::to_terminal(self, *other, loans).await,
            Guest::Pid(pid) => lent::to_process(self, *pid, asker.ok_or_else(not_root)?, loans).await,
            Guest::Link(name) => borrowed::borrow(self, name, asker.ok_or_else(not_root)?).await,
        };
        if loan.is_err() {
            self.take_back().await?;
        }
        loan
    }

    pub async fn take_back(&self) -> Result<()> {
        let was_lent = undo(self.lab, self.number, Some(self.namespace())).await?;
        let site = Site::enter(self.namespace(), "a terminal")?;
        let own = site.netlink.link_named("eth0").await?.ok_or(std::io::ErrorKind::NotFound);
        own.needing(
            "give the terminal its link back",
            "the guest has removed or renamed it, so start the lab again",
        )?;
        if was_lent {
            site.connect(Some(self.number), self.subnet, &self.endpoints.congestion.name).await?;
        }
        Ok(())
    }
}

/// Takes back whatever an attachment got as far as doing. Says whether the terminal's own link had to be fetched.
async fn undo(lab: &LabName, number: usize, terminal: Option<&Namespace>) -> Result<bool> {
    let (path, pin) = (record_path(lab, number), pin_path(lab, number));
    if !pin.exists() {
        return Ok(false);
    }
    let mut was_lent = false;
    if let (Ok(record), Some(other)) = (fs::read(&path), Namespace::pinned(&pin)?) {
        match postcard::from_bytes(&record)? {
            Record::Lent(lent) => was_lent = lent.undo(&other, terminal).await?,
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
        netns::on_another_thread(|| block_on(undo(lab, number, terminal(number))))?;
    }
    Ok(())
}

/// The index of a link that has just been moved.
async fn index_of(netlink: &Netlink, name: &str) -> Result<u32> {
    let link = netlink.link_named(name).await?.ok_or(std::io::ErrorKind::NotFound);
    Ok(link.doing(format!("find {name} after moving it"))?.header.index)
}
