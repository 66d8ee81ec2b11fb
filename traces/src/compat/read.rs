use std::io::{self, Write};
use std::path::Path;

use super::link::LinkOptions;
use crate::generate::starlink;
use crate::multiplex::{Multiplexed, Plan, multiplex_logs};
use crate::read::{self, Explanation, Hints, Instructions, Options};
use crate::samples::StarlinkSample;
use crate::{Network, Result, Trace, write};

/// A part of a [`Network`].
#[derive(Debug)]
pub struct Loaded {
    pub trace: Trace,
    pub format: &'static str,
    /// What the reader assumed or left out, for the user to see.
    pub notes: Vec<String>,
    /// Where the log has no data, in the trace's time. A closed gap starts and ends at one time.
    pub gaps_ns: Vec<(u64, u64)>,
    /// The link settings that the file brings.
    pub link: LinkOptions,
    /// The file gave delay and no capacity.
    pub delay_only: bool,
}

impl From<&Loaded> for Network {
    fn from(loaded: &Loaded) -> Self {
        Self {
            notes: loaded.notes.clone(),
            gaps_ns: loaded.gaps_ns.clone(),
            delay_only: loaded.delay_only,
            trace_link: loaded.link.into(),
            ..Self::new(loaded.trace.clone(), loaded.format)
        }
    }
}

impl Loaded {
    pub fn new(trace: Trace, format: &'static str) -> Self {
        Self::noting(Network::new(trace, format))
    }

    pub(super) fn explained(network: Network) -> (Self, Explanation) {
        let link = network.brought_link().into();
        let Network { trace, format, notes, gaps_ns, delay_only, mut explanation, .. } = network;
        explanation.scenario_link = network.scenario_link.into();
        explanation.trace_link = network.trace_link.into();
        (Self { trace, format, notes, gaps_ns, link, delay_only }, explanation)
    }

    /// The trace alone, with the doubts among its notes.
    pub(super) fn noting(network: Network) -> Self {
        let (mut loaded, explanation) = Self::explained(network);
        loaded.notes.extend(explanation.warnings);
        loaded
    }

    fn change(&mut self, change: impl FnOnce(&mut Network) -> Result<()>) -> Result<()> {
        let mut network = Network::from(&*self);
        change(&mut network)?;
        *self = Self::noting(network);
        Ok(())
    }

    /// Gives every satellite the delay, and any loss, recorded in the file at `path`.
    pub fn add_delay(&mut self, path: &Path) -> Result<()> {
        self.change(|network| read::add_delay(network, path, &Hints::default()))
    }

    /// Gives every satellite, as its uplink, the capacity of the single link in the file at `path`.
    pub fn add_uplink(&mut self, path: &Path) -> Result<()> {
        self.change(|network| read::add_uplink(network, path, None))
    }
}

/// Reads a trace file, a scenario file, a folder with a LeoReplayer pair, or a built-in sample.
pub fn load(path: &Path, options: &Options) -> Result<Loaded> {
    read::read_file(path, Instructions { options, hints: &Hints::default() }).map(Loaded::noting)
}

/// The same, and how it was read.
pub fn load_explained(path: &Path, options: &Options, hints: &Hints) -> Result<(Loaded, Explanation)> {
    read::read_file(path, Instructions { options, hints }).map(Loaded::explained)
}

/// Reads a trace that is in memory.
pub fn from_bytes(bytes: &[u8], options: &Options) -> Result<Loaded> {
    read::read_bytes(bytes, Instructions { options, hints: &Hints::default() }).map(Loaded::noting)
}

/// The same, and how it was read.
pub fn from_bytes_explained(bytes: &[u8], options: &Options, hints: &Hints) -> Result<(Loaded, Explanation)> {
    read::read_bytes(bytes, Instructions { options, hints }).map(Loaded::explained)
}

impl StarlinkSample {
    pub fn load(&self) -> Loaded {
        Loaded::noting(self.generate())
    }
}

/// The link that goes with the Starlink model's traces.
pub fn starlink_link() -> LinkOptions {
    starlink::link_settings().into()
}

pub fn native_with_link(trace: &Trace, link: &LinkOptions, out: &mut dyn Write) -> io::Result<()> {
    write::native_with_settings(trace, &(*link).into(), out)
}

pub fn multiplex(log: &Loaded, plan: Plan) -> Result<Multiplexed> {
    multiplex_logs(&[log.into()], plan)
}

pub fn multiplex_runs(logs: &[Loaded], plan: Plan) -> Result<Multiplexed> {
    multiplex_logs(&logs.iter().map(Network::from).collect::<Vec<_>>(), plan)
}
