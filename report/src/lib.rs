//! Results: the stored document, and its tables.

mod results;
mod summary;
pub mod table;
pub mod trace_chart;

pub use results::{FORMAT, Results, TraceRecord};
pub use summary::PolicySummary;
