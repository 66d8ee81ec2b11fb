//! Satellite capacity traces: the type, its readers and writers, and the generators.
//!
//! Rates are Mbit/s of IP packets. Times are nanoseconds where they are stored and seconds where
//! they are computed with; names carry the unit.

mod capacity;
mod error;
pub mod generate;
pub mod link;
pub mod multiplex;
pub mod output;
pub mod prepare;
pub mod read;
pub mod samples;
mod series;
pub mod summary;
mod trace;
pub mod units;
pub mod write;

pub use capacity::Capacity;
pub use error::{Error, Result};
pub use series::{NS_PER_S, Series, nanos, seconds};
pub use trace::{Channel, End, MAX_DURATION_S, MAX_RATE_MBPS, Satellite, Trace};

use rand::SeedableRng;

/// The random generator behind every seeded result. ChaCha's output is the same on every platform.
pub type Random = rand_chacha::ChaCha8Rng;

/// An independent generator for each `(seed, stream)`.
pub fn random(seed: u64, stream: u64) -> Random {
    let mut generator = Random::seed_from_u64(seed);
    generator.set_stream(stream);
    generator
}
