//! The lab's namespaces and links, and the holder that delays packets on them.

pub(crate) mod congestion;
pub(crate) mod holder;
pub(crate) mod name_files;
pub(crate) mod named;
pub(crate) mod nat;
pub(crate) mod site;
pub(crate) mod topology;
pub(crate) mod tuning;
