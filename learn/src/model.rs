//! A network from an ONNX file, and the videos that it can play.

use std::path::Path;

use leo_policy::Video;
use leo_traces::{Error, Result};

use crate::onnx::File;
use crate::runtime::{self, Runtime};
use crate::state::{Layout, MOST_CANDIDATES, Shape};

pub(crate) const LADDER_KEY: &str = "ladder_kbps";

/// That key's value for a network that plays any video.
pub(crate) const ANY_LADDER: &str = "any";

/// A real encode is near its nominal bitrate, and not at it.
pub(crate) const LADDER_TOLERANCE: f64 = 0.15;

pub struct Model {
    pub(crate) name: String,
    pub(crate) runtime: Runtime,
    ladder_kbps: Option<Vec<u32>>,
    pub(crate) plays_any_ladder: bool,
    measure: Option<String>,
}

impl Model {
    pub fn read(path: &Path) -> Result<Self> {
        runtime::read(path)
            .and_then(|bytes| Self::new(&path.display().to_string(), bytes))
            .map_err(|error| error.in_file(path))
    }

    pub fn new(name: &str, bytes: Vec<u8>) -> Result<Self> {
        let file = File::parse(&bytes)?;
        let plays_any_ladder = file.metadata(LADDER_KEY) == Some(ANY_LADDER);
        let ladder = file
            .metadata(LADDER_KEY)
            .filter(|_| !plays_any_ladder)
            .map(|text| text.split(',').map(|kbps| kbps.trim().parse()).collect());
        let ladder_kbps = Option::<std::result::Result<_, std::num::ParseIntError>>::transpose(ladder)
            .map_err(|_| {
                Error::new(format!("its {LADDER_KEY} cannot be read"), "write it like 300,1200,2850")
            })?;
        let measure = file.metadata("qoe").map(String::from);
        Ok(Self {
            measure,
            name: name.into(),
            runtime: Runtime::new(&file, bytes)?,
            ladder_kbps,
            plays_any_ladder,
        })
    }

    /// The measure of QoE that it says it was trained for, if it says.
    pub fn measure(&self) -> Option<&str> {
        self.measure.as_deref()
    }

    /// The scores for one state, as `ort` works them out.
    pub fn scores(&self, state: &[f32], peers: &[f32]) -> Result<Vec<f32>> {
        self.runtime.run(state, peers)
    }

    /// How the model's inputs and outputs apply to `video`, or why they do not.
    pub(crate) fn fit(&self, video: &Video) -> std::result::Result<Shape, String> {
        let (name, own) = (&self.name, video.bitrates_kbps());
        let is_near = |(&a, &b): (&u32, &u32)| (f64::from(a) / f64::from(b) - 1.0).abs() <= LADDER_TOLERANCE;
        if let Some(ladder) = self
            .ladder_kbps
            .as_ref()
            .filter(|ladder| ladder.len() != own.len() || !own.iter().zip(*ladder).all(is_near))
        {
            return Err(format!(
                "{name} is for the ladder {ladder:?}, and the video has {own:?}; change --ladder, or train a --model for it"
            ));
        }
        let Runtime { inputs, outputs, .. } = self.runtime;
        let mut shapes = (1..=MOST_CANDIDATES).map(|candidates| match self.plays_any_ladder {
            true => Shape::AnyLadder { candidates },
            false => Shape::OneLadder(Layout { levels: own.len(), candidates }),
        });
        shapes.find(|shape| (shape.groups().iter().sum(), shape.layout().actions()) == (inputs, outputs)).ok_or_else(|| {
            format!("{name} has the wrong shape: {inputs} inputs and {outputs} scores do not fit {} bitrates; see docs/learning.md", own.len())
        })
    }
}
