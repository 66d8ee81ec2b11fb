//! Everything that the daemon keeps while a lab is up.

use std::cell::RefCell;
use std::rc::Rc;

use tokio::sync::{Mutex, Notify, watch};

use super::capture::Captures;
use super::lab::Lab;
use crate::LabName;
use crate::attach::Loan;
use crate::kernel::netns::Identity;
use crate::network::holder::Holder;
use crate::network::topology::Endpoints;
use crate::network::tuning::{Demands, Tuning};
use crate::origin::{Ledger, Videos};

pub(crate) struct Control {
    pub name: LabName,
    pub trace_name: String,
    /// Those that its owner has given it.
    pub warnings: RefCell<Vec<String>>,
    pub lab: RefCell<Lab>,
    pub holder: Holder,
    pub endpoints: Endpoints,
    pub demands: Demands,
    /// What the ends of the links have now. Whoever changes or moves an end holds the lock.
    pub tuning: Mutex<Tuning>,
    pub loans: RefCell<Vec<Rc<Loan>>>,
    pub captures: Captures,
    /// The lab's own made-up video, unless the origin serves a folder.
    pub video: Option<std::sync::Arc<leo_policy::Video>>,
    pub videos: Videos,
    pub ledger: Ledger,
    /// The name of the policy by which the origin steers.
    pub steering: Option<String>,
    pub owner_uid: u32,
    /// Each terminal's namespace.
    pub terminals: Vec<Identity>,
    /// Rung when a request may have changed what falls due next.
    pub changed: Notify,
    pub down_wanted: Notify,
    /// Set when the lab has been removed, with the error if that failed.
    pub gone: watch::Sender<Option<Result<(), String>>>,
}
