//! The record of a sky, as stored in results files for drawing.

use std::collections::HashSet;

use leo_traces::Trace;
use leo_traces::link::Link;
use serde::{Deserialize, Serialize};

use crate::constellation::Constellation;
use crate::results::SessionRecord;

/// The sky from time 0, coarsely.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Capacities {
    pub step_s: f64,
    pub blackout_s: f64,
    /// Each satellite's id, and its mean Mbit/s in each step; `None` is out of view.
    pub satellites: Vec<(String, Vec<Option<f32>>)>,
}

impl Capacities {
    const MOST_STEPS: f64 = 600.0;
    const MOST_SATELLITES: usize = 64;

    /// For as long as `sessions` last. Those that they used come first, if not all satellites fit.
    pub fn during(sessions: &[SessionRecord], trace: &Trace, link: &Link) -> Self {
        Self::under(&Constellation::new(trace.clone()), sessions, link.blackout.as_secs_f64())
    }

    /// The same, with whatever has been done to the sky by hand.
    pub fn under<'a>(
        sky: &Constellation,
        sessions: impl IntoIterator<Item = &'a SessionRecord> + Clone,
        blackout_s: f64,
    ) -> Self {
        let chunks = || sessions.clone().into_iter().flat_map(|session| &session.chunks);
        let end_s = chunks().map(|chunk| chunk.start_s + chunk.download_s).fold(0.0, f64::max) * 1.05;
        let step_s = (end_s / Self::MOST_STEPS).ceil().max(1.0);
        let (used, satellites) =
            (chunks().map(|chunk| &*chunk.satellite).collect::<HashSet<_>>(), &sky.trace.satellites);
        let mut order: Vec<usize> = (0..satellites.len()).collect();
        order.sort_by_key(|&index| !used.contains(satellites[index].id.as_str()));
        let sampled = |index: usize| {
            let mean = |from_s: f64| {
                let mbit = || sky.mbit_until(index, from_s + step_s) - sky.mbit_until(index, from_s);
                let pass = sky.downlinks[index].pass(from_s + step_s / 2.0);
                pass.map(|_| (mbit() / step_s * 1e3).round() as f32 / 1e3)
            };
            let rates: Vec<_> =
                (0..(end_s / step_s).ceil() as usize).map(|step| mean(step as f64 * step_s)).collect();
            rates.iter().any(Option::is_some).then(|| (satellites[index].id.clone(), rates))
        };
        let satellites = order.into_iter().filter_map(sampled).take(Self::MOST_SATELLITES).collect();
        Self { step_s, blackout_s, satellites }
    }
}
