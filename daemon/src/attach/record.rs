//! How to undo an attachment, as it is written in the lab's folder.

use std::net::IpAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::LabName;

#[derive(Serialize, Deserialize)]
pub(super) struct Lent {
    pub name: String,
    pub addresses: [IpAddr; 2],
    /// Its place among the namespace's dishes, from 0.
    pub place: u8,
}

/// All that a link loses when it changes namespace.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Borrowed {
    pub name: String,
    pub index: u32,
    pub was_up: bool,
    /// The netlink messages that make its addresses, and then its routes.
    pub settings: Vec<Vec<u8>>,
    /// Under `/proc/sys/net`.
    pub sysctls: Vec<(String, String)>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Record {
    Lent(Lent),
    Borrowed(Borrowed),
}

pub(super) fn record_path(lab: &LabName, terminal: usize) -> PathBuf {
    lab.folder().join(format!("attached{terminal}"))
}

pub(super) fn pin_path(lab: &LabName, terminal: usize) -> PathBuf {
    lab.folder().join(format!("guest{terminal}"))
}
