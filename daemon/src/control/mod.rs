//! A running lab's state, and the API that shows and changes it.

pub(crate) mod capture;
mod changes;
pub(crate) mod lab;
mod links;
mod meter;
mod routes;
pub(crate) mod running;
mod status;
