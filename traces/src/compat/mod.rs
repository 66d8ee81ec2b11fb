//! The types and functions of earlier releases, which cannot gain a field. Each converts to or from today's.

pub(crate) mod link;
pub(crate) mod prepare;
pub(crate) mod read;
