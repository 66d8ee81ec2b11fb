//! Taking back all that was made under a lab's name, by its daemon or by one that has died.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::claim::{self, Claim, is_held};
use crate::network::named::Named;
use crate::{Error, LabName, Node, Result, attach, gateway};

/// Ends the programs inside, and has each part undo what it has recorded.
fn sweep(claim: &mut Claim) -> Result<()> {
    let (named, lab) = (Named::of(claim)?, &claim.lab);
    named.end_programs()?;
    gateway::undo(lab, named.get(&lab.namespace(Node::Ground)))?;
    attach::undo_all(lab, |number| named.get(&lab.namespace(Node::Terminal(number))))?;
    named.undo()?;
    claim.clear()
}

/// A lab's name, under which nothing is left when this is dropped.
pub(crate) struct Ownership {
    pub claim: Claim,
    is_released: bool,
}

impl Ownership {
    /// Takes the name, and clears away whatever a dead daemon left under it.
    pub fn take(lab: &LabName) -> Result<Self> {
        let mut claim = Claim::take(lab)?;
        sweep(&mut claim).map(|()| Self { claim, is_released: false })
    }

    pub fn release(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.is_released, true) {
            return Ok(());
        }
        sweep(&mut self.claim).and_then(|()| self.claim.give_up())
    }
}

impl Drop for Ownership {
    fn drop(&mut self) {
        if let Err(error) = self.release() {
            tracing::error!("{error}");
        }
    }
}

/// What [`reclaim`] found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Found {
    Nothing,
    /// What a dead daemon had left.
    Remains,
}

/// Clears away a lab whose daemon does not answer. A daemon that still lives is asked to end, and
/// killed if it has not after ten seconds.
pub fn reclaim(lab: &LabName) -> Result<Found> {
    if !lab.folder().exists() {
        return Ok(Found::Nothing);
    }
    crate::kernel::privileges::require_root()?;
    for signal in [Signal::SIGTERM, Signal::SIGKILL, Signal::SIGKILL] {
        match Ownership::take(lab) {
            Err(Error::AlreadyUp(_)) => {}
            owned => return owned?.release().map(|()| Found::Remains),
        }
        match claim::holder(lab) {
            Some(process) => {
                [signal, Signal::SIGCONT].into_iter().for_each(|signal| process.signal(signal));
                process.wait(Instant::now() + Duration::from_secs(10));
            }
            // The holder is dying, or has yet to write its id.
            None => std::thread::sleep(Duration::from_secs(1)),
        }
    }
    Ownership::take(lab)?.release().map(|()| Found::Remains)
}

/// Clears away each of the labs that are `wanted` whose daemon has died. Living ones are left alone.
pub fn reclaim_dead(wanted: impl Fn(&LabName) -> bool) -> Result<()> {
    for lab in LabName::all().iter().filter(|lab| wanted(lab) && !is_held(lab)) {
        match Ownership::take(lab) {
            Err(Error::AlreadyUp(_)) => {}
            owned => owned?.release()?,
        }
    }
    Ok(())
}

/// The same, for those that were [temporary](crate::LabSettings::is_temporary).
pub fn reclaim_temporary() -> Result<()> {
    reclaim_dead(|lab| lab.temporary_mark().exists())
}
