//! The learned policies and the learned predictor: their networks, training, and ONNX inference.

pub mod agent;
pub mod forecast;
mod network;
mod onnx;
mod runtime;
pub mod state;
pub mod train;

pub use network::Network;

fn tensor_error(error: candle_core::Error) -> leo_traces::Error {
    leo_traces::Error::new(format!("a tensor operation failed: {error}"), "check the network's sizes")
}
