//! The tc programs (in `c/`), and the Rust that loads and feeds them.

pub mod abi;
mod batch;
mod capture;
mod change;
mod shaper;
mod stamp;
mod tables;

pub use capture::{Event, Sighting};
pub use change::Fixed;
pub use shaper::{Program, Shaper};
pub use stamp::Stamp;
pub use tables::{MAX_LOSABLE_SEGMENTS, MAX_SATELLITES, MAX_STEPS, MAX_TERMINALS, Tables};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The lab is larger than the maps allow.
    #[error("the lab has {found} {what}, over the limit of {limit}; {cure}")]
    TooLarge { what: &'static str, found: usize, limit: usize, cure: &'static str },
    /// The kernel refused a map or a program.
    #[error(
        "cannot load the eBPF shaper: {0}; it needs CAP_BPF, CAP_PERFMON and Linux 6.1 or later with BPF enabled"
    )]
    Load(String),
    /// A map could not be read or written.
    #[error("cannot use an eBPF map: {0}")]
    Map(#[from] aya::maps::MapError),
}
