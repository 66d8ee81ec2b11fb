//! Results: the stored document, its tables and its HTML report; and the views of a trace and of a lab.

pub mod comparison;
mod compat;
pub mod dashboard;
#[doc(hidden)]
pub mod junit;
mod link;
mod page;
mod pairing;
mod paper;
pub mod requests;
mod results;
pub mod statistics;
mod store;
mod summary;
pub mod table;
pub mod trace_chart;
pub mod traffic;

pub use compat::{Results, html, latex};
pub use link::LinkReport;
pub use results::{Capacities, Document, FORMAT, TraceRecord};
pub use summary::{LiveSummary, PolicySummary, Summary};
