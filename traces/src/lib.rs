//! Satellite capacity traces: the type, its readers and writers, and the generators.
//!
//! Rates are Mbit/s of IP packets. Times are nanoseconds where they are stored and seconds where
//! they are computed with; names carry the unit.

mod capacity;
mod compat;
mod directions;
mod dishes;
mod error;
pub mod generate;
pub mod link;
pub mod multiplex;
mod network;
pub mod output;
pub mod prepare;
mod random;
pub mod read;
pub mod samples;
mod series;
pub mod summary;
mod trace;
pub mod units;
mod warning;
pub mod worst;
pub mod write;

pub use capacity::Capacity;
pub use directions::{Directions, OneWay};
pub use error::{Error, Result};
pub use network::Network;
pub use random::{Random, random};
pub use series::{NS_PER_S, Series, nanos, seconds};
pub use trace::{Channel, End, MAX_DURATION_S, MAX_RATE_MBPS, Satellite, Trace};
pub use warning::{Warning, WarningKind};
