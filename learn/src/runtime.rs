//! Running an ONNX network through `ort`, on its tract backend.

use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};

use leo_traces::{Error, Result};
use ort::environment::Environment;
use ort::session::Session;
use ort::session::builder::GraphOptimizationLevel;
use ort::value::TensorRef;
use tract_onnx::prelude::{Framework, InferenceModelExt};

use crate::onnx::{File, OTHERS, SCORES, STATE};
use crate::state::{PEER_FEATURES, PEERS};

const MOST_BYTES: u64 = 256 << 20;
const CURE: &str = "docs/learning.md gives the inputs and outputs";

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    match std::fs::metadata(path)? {
        about if about.is_file() && about.len() <= MOST_BYTES => Ok(std::fs::read(path)?),
        _ => Err(Error::new("it is not a file of 256 MiB or less", "name an .onnx file")),
    }
}

pub(crate) struct Runtime {
    bytes: Vec<u8>,
    /// A session runs one input at a time, so each thread borrows one.
    idle: Mutex<Vec<Session>>,
    pub inputs: usize,
    pub outputs: usize,
    pub sees_peers: bool,
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::new(format!("the network cannot be run: {error}"), CURE)
}

impl Runtime {
    /// Checks the shapes, and runs the network once.
    pub fn new(file: &File, bytes: Vec<u8>) -> Result<Self> {
        let width = |name: &str| match file.shape(name).as_deref() {
            Some(&[1, width @ 1..=4096]) => Ok(width),
            _ => Err(Error::new(format!("it has no float32 `{name}` of shape [1, N]"), CURE)),
        };
        let peers = file.shape(OTHERS);
        if peers.as_ref().is_some_and(|shape| shape != &[1, PEERS, PEER_FEATURES]) {
            return Err(Error::new(
                format!("its `{OTHERS}` is not of shape [1, {PEERS}, {PEER_FEATURES}]"),
                CURE,
            ));
        }
        let (inputs, outputs) = (width(STATE)?, width(SCORES)?);
        // A panic inside ort's C interface would abort the program, so a damaged graph meets tract here first.
        let trial = std::panic::catch_unwind(|| {
            tract_onnx::onnx().model_for_proto_model(&file.0)?.into_optimized().map(drop)
        });
        trial.map_err(|_| failed("its graph is damaged"))?.map_err(failed)?;

        let runtime = Self { bytes, idle: Mutex::default(), inputs, outputs, sees_peers: peers.is_some() };
        if !runtime
            .run(&vec![0.5; inputs], &[0.0; PEERS * PEER_FEATURES])?
            .iter()
            .all(|score| score.is_finite())
        {
            return Err(failed("its scores are not finite"));
        }
        Ok(runtime)
    }

    fn open(&self) -> ort::Result<Session> {
        // ort allows a process one environment.
        static ENVIRONMENT: OnceLock<Result<Environment>> = OnceLock::new();
        let start = || {
            ort::set_api(ort_tract::api());
            ort::init().build().map_err(failed)
        };
        let environment =
            ENVIRONMENT.get_or_init(start).as_ref().map_err(|error| ort::Error::new(error.cause.clone()))?;
        Session::builder(environment)?
            .with_optimization_level(GraphOptimizationLevel::Level3)?
            .commit_from_memory(&self.bytes)
    }

    pub fn run(&self, state: &[f32], peers: &[f32]) -> Result<Vec<f32>> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let run = || -> ort::Result<Vec<f32>> {
            let borrowed = idle().pop();
            let mut session = borrowed.map_or_else(|| self.open(), Ok)?;
            let mut inputs = ort::inputs![STATE => TensorRef::from_array_view(([1, state.len()], state))?];
            if self.sees_peers {
                inputs.extend(
                    ort::inputs![OTHERS => TensorRef::from_array_view(([1, PEERS, PEER_FEATURES], peers))?],
                );
            }
            let scores = session.run(inputs)?[SCORES].try_extract_tensor::<f32>()?.1.to_vec();
            idle().push(session);
            Ok(scores)
        };
        let scores = run().map_err(failed)?;
        if scores.len() == self.outputs {
            Ok(scores)
        } else {
            Err(failed("it gives another number of scores than it declares"))
        }
    }
}
