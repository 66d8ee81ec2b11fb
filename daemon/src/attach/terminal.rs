//! The terminal whose dish is shared, and an attachment that is in force.

use std::fs;

use leo_api::{Attachment, Guest, Subnet};

use super::record::{Record, pin_path, record_path};
use crate::error::Context;
use crate::kernel::netlink::Netlink;
use crate::kernel::netns::{self, Namespace};
use crate::network::topology::Endpoints;
use crate::network::tuning::Whereabouts;
use crate::{LabName, Result};

/// An attachment that is in force.
pub(crate) struct Loan {
    pub attachment: Attachment,
    /// If the terminal's own link has moved: where to, its index there, and its place among the dishes there.
    pub(super) lent: Option<(Namespace, u32, u8)>,
}

impl Loan {
    /// A container that restarts has a new namespace, and the link stays behind in the old one.
    pub fn warning(&self) -> Option<String> {
        let (Guest::Pid(pid), Some((guest, ..))) = (&self.attachment.guest, &self.lent) else { return None };
        let terminal = self.attachment.terminal;
        (netns::of_process(*pid as i32) != guest.identity().ok()).then(|| {
            format!("process {pid}, which has terminal {terminal}'s link, has ended; if its container has restarted, it is not behind the dish: `detach --terminal {terminal}`, and attach it again")
        })
    }

    pub fn whereabouts(&self) -> Option<Whereabouts<'_>> {
        self.lent.as_ref().map(|(namespace, index, _)| (namespace, *index))
    }
}

/// One terminal of a running lab.
pub(crate) struct Terminal<'a> {
    pub lab: &'a LabName,
    pub number: usize,
    pub subnet: Subnet,
    pub endpoints: &'a Endpoints,
}

impl Terminal<'_> {
    pub(super) fn namespace(&self) -> &Namespace {
        &self.endpoints.terminals[self.number]
    }

    pub(super) fn write(&self, record: &Record, other: &Namespace) -> Result<()> {
        other.pin(&pin_path(self.lab, self.number))?;
        let path = record_path(self.lab, self.number);
        let draft = path.with_extension("new");
        fs::write(&draft, postcard::to_stdvec(record)?)
            .and_then(|()| fs::rename(draft, path))
            .doing("record an attachment")
    }
}

/// The index of a link that has just been moved.
pub(super) async fn index_of(netlink: &Netlink, name: &str) -> Result<u32> {
    let link = netlink.link_named(name).await?.ok_or(std::io::ErrorKind::NotFound);
    Ok(link.doing(format!("find {name} after moving it"))?.header.index)
}
