//! `train` in a build without the feature of that name.

use std::ffi::OsString;

use anyhow::Result;

/// Train an RL policy or the learned predictor; not in this build, but in that of `cargo build --release`
#[derive(clap::Args)]
pub struct Train {
    #[arg(hide = true, allow_hyphen_values = true)]
    words: Vec<OsString>,
}

impl Train {
    pub fn run(self) -> Result<()> {
        Err(leo_experiment::Error::NotBuilt { what: "trainer", feature: "train" }.into())
    }
}
