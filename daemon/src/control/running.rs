//! Everything that the daemon keeps while a lab is up.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use leo_origin::http::Refusal;
use leo_origin::{Records, Videos};
use leo_traces::Warning;
use tokio::sync::{Notify, watch};

use super::capture::listener::Captures;
use super::history::Histories;
use super::lab::Lab;
use crate::LabName;
use crate::attach::Loan;
use crate::kernel::netns::Identity;
use crate::network::holder::Holder;
use crate::network::topology::Endpoints;
use crate::network::tuning::{Demands, Tuning};
use crate::ports::Ports;

/// A panic has ended whichever task held the lock, and the others go on.
pub(super) fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) struct Control {
    pub name: LabName,
    pub trace_name: String,
    pub directions: leo_traces::Directions,
    pub warnings: Mutex<Vec<Warning>>,
    pub lab: Mutex<Lab>,
    pub holder: Holder,
    pub endpoints: Endpoints,
    pub demands: Demands,
    /// What the ends of the links have now. Whoever changes or moves an end holds the lock.
    pub tuning: tokio::sync::Mutex<Tuning>,
    pub loans: Mutex<Vec<Arc<Loan>>>,
    /// By terminal, why its attachment could not be undone.
    pub failed_detaches: Mutex<BTreeMap<usize, String>>,
    pub captures: Captures,
    /// The lab's own made-up video, unless the origin serves a folder.
    pub video: Option<leo_policy::Video>,
    pub videos: Videos,
    pub records: Records,
    /// The name of the policy by which the origin steers.
    pub steering: Option<String>,
    pub owner_uid: u32,
    pub is_open_inside: bool,
    pub ports: tokio::sync::Mutex<Ports>,
    pub histories: tokio::sync::Mutex<Histories>,
    /// Each terminal's namespace.
    pub terminals: Vec<Identity>,
    /// Rung when a request may have changed what falls due next.
    pub changed: Notify,
    pub down_wanted: Notify,
    /// Set when the lab has been removed, with the error if that failed.
    pub gone: watch::Sender<Option<Result<(), String>>>,
}

impl Control {
    pub fn lab(&self) -> MutexGuard<'_, Lab> {
        locked(&self.lab)
    }

    /// Returns when the blackout is over.
    pub(super) async fn hand_off(&self, number: usize, satellite: &str) -> Result<(), Refusal> {
        self.lab().hand_off(number, satellite)?;
        self.changed.notify_one();
        let left_ns = self.lab().blackout_left_ns(number);
        if left_ns > 0 {
            tokio::time::sleep(Duration::from_nanos(left_ns)).await;
        }
        Ok(())
    }
}
