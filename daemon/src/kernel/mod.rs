//! The kernel's interfaces, with errors that name the action and the cure.

pub(crate) mod clock;
pub(crate) mod delivery;
mod mounts;
pub(crate) mod moving;
pub(crate) mod mptcp;
pub(crate) mod netlink;
pub mod netns;
pub(crate) mod nft;
pub(crate) mod privileges;
pub(crate) mod processes;
pub(crate) mod raw_netlink;
pub(crate) mod socket;
pub(crate) mod socket_diag;
pub(crate) mod sysctl;
mod traffic_control;
