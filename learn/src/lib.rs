//! The learned policies and the learned predictor: their networks, training, and ONNX inference.

pub mod agent;
pub mod forecast;
mod lens;
mod model;
#[cfg(feature = "train")]
mod network;
mod onnx;
mod runtime;
mod shipped;
pub mod state;
#[cfg(feature = "train")]
pub mod train;

#[cfg(feature = "train")]
pub use network::Network;
