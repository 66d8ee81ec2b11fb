//! Whoever has asked for a capture, and the packets that are theirs.

use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use leo_ebpf::Sighting;
use tokio::sync::{Notify, mpsc};

use super::pcapng::Pcapng;
use crate::control::lab::Lab;

const MOST_UNSENT_BYTES: usize = 32 << 20;

pub(super) struct Listener {
    pub terminal: usize,
    pub stream: Pcapng,
    pub sender: mpsc::Sender<Bytes>,
    pub until_ns: u64,
    /// How many of the terminal's handoffs have been told.
    pub handoffs: usize,
    /// The shaper's count of missed packets at the last look.
    pub missed_by_shaper: u64,
    pub missed: u64,
}

impl Listener {
    /// The handoffs that came before a packet, and have not been told.
    fn news(&mut self, sighting: &Sighting, lab: &Lab) -> Vec<String> {
        let terminal = &lab.terminals[self.terminal];
        let ahead = sighting.epoch.map_or(0, |epoch| epoch.wrapping_sub(self.handoffs as u16) as i16);
        let count = usize::try_from(ahead).unwrap_or(0);
        let first = terminal.log.len().saturating_sub(terminal.handoffs - self.handoffs);
        self.handoffs += count;
        let told = terminal.log.range(first..).take(count);
        told.map(|each| format!("handoff to satellite {} at {:.3} s", each.satellite, each.time_s)).collect()
    }

    pub fn take(&mut self, sightings: &[Sighting], lab: &Lab) -> crate::Result<()> {
        let total = lab.shaper.missed(self.terminal)?;
        let mut missed = total - std::mem::replace(&mut self.missed_by_shaper, total);
        for sighting in sightings {
            if sighting.terminal != self.terminal
                || sighting.time_ns > self.until_ns
                || !self.stream.wants(sighting)
            {
                continue;
            }
            if self.stream.unsent().len() > MOST_UNSENT_BYTES {
                missed += 1;
                continue;
            }
            let news = self.news(sighting, lab);
            self.stream.add_packet(sighting, lab.id_of(sighting.satellite), news);
        }
        if missed > 0 {
            self.missed += missed;
            self.stream.add_missed(self.missed);
        }
        if let Some(room) = self.sender.try_reserve().ok().filter(|_| !self.stream.unsent().is_empty()) {
            room.send(std::mem::take(self.stream.unsent()).into());
        }
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct Captures {
    listeners: Mutex<Vec<Listener>>,
    pub(super) started: Notify,
}

impl Captures {
    pub fn are_on(&self) -> bool {
        !self.listeners().is_empty()
    }

    pub(super) fn listeners(&self) -> MutexGuard<'_, Vec<Listener>> {
        self.listeners.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn watches(&self, terminal: usize) -> bool {
        self.listeners().iter().any(|listener| listener.terminal == terminal)
    }
}
