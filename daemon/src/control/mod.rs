//! A running lab's state, and the API that shows and changes it.

mod callers;
mod capture;
mod changes;
pub(crate) mod history;
pub(crate) mod lab;
mod links;
mod meter;
pub(crate) mod origin;
mod routes;
pub(crate) mod running;
mod status;
