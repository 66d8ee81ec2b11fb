//! Results: the stored document, its tables and its HTML report; and the views of a trace and of a lab.

pub mod comparison;
pub mod dashboard;
pub mod html;
#[doc(hidden)]
pub mod junit;
pub mod latex;
mod link;
mod pairing;
pub mod requests;
mod results;
pub mod statistics;
mod store;
mod summary;
pub mod table;
pub mod trace_chart;
pub mod traffic;

pub use link::LinkReport;
pub use results::{Capacities, FORMAT, Results, TraceRecord};
pub use summary::PolicySummary;
