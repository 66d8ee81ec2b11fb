//! The learned predictor: gradient-boosted trees, and a small network stacked on them.
//!
//! Rates go in and come out as ratios to the satellite's recent mean, so it works at any scale.
//! The network also learns how far off it tends to be, and MPC is given the forecast divided by
//! 1 + twice that, in the manner of RobustMPC.

#[cfg(feature = "train")]
mod fit;
mod forecaster;

#[cfg(feature = "train")]
pub use fit::{Errors, errors, fit};
pub use forecaster::Forecaster;
