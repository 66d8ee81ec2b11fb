//! Adding up what each terminal's link has offered: its capacity, and its outages.

use leo_api::Offered;
use leo_ebpf::Fixed;
use leo_policy::constellation::Constellation;
use leo_policy::dish::SILENCE_S;
use leo_traces::{Capacity, Channel, Satellite, Trace};

/// No step is taken as shorter than this, so that rounding cannot stop the count.
const LEAST_STEP_S: f64 = 1e-6;

#[derive(Clone, Copy, Default)]
struct Tally {
    offered: Offered,
    /// How long the downlink has had no capacity.
    silent_s: f64,
}

impl Tally {
    fn add(&mut self, length_s: f64, down_mbps: f64, up_mbit: f64) {
        self.offered.elapsed_s += length_s;
        self.offered.down_mbit += down_mbps * length_s;
        self.offered.up_mbit += up_mbit;
        let was_out = self.silent_s >= SILENCE_S;
        self.silent_s = if down_mbps == 0.0 { self.silent_s + length_s } else { 0.0 };
        if self.silent_s >= SILENCE_S {
            self.offered.outages += usize::from(!was_out);
            self.offered.outage_s += if was_out { length_s } else { self.silent_s };
        }
    }
}

pub(super) struct Meter {
    /// By satellite; `None` where the uplink is the downlink's.
    uplinks: Vec<Option<Capacity>>,
    /// By terminal.
    tallies: Vec<Tally>,
    /// The lab's time up to which they have counted; `None` until its clock runs.
    counted_s: Option<f64>,
}

impl Meter {
    pub fn new(trace: &Trace, terminals: usize) -> Self {
        let uplink = |satellite: &Satellite| {
            let has_own = satellite.channels.contains_key(&Channel::UplinkMbps);
            has_own.then(|| Capacity::new(&satellite.uplink_mbps(), trace.duration_ns, trace.end))
        };
        let uplinks = trace.satellites.iter().map(uplink).collect();
        Self { uplinks, tallies: vec![Tally::default(); terminals], counted_s: None }
    }

    pub fn offered(&self, terminal: usize) -> Offered {
        self.tallies[terminal].offered
    }

    /// Follows a jump of the clock.
    pub fn skip_to(&mut self, time_s: f64) {
        self.counted_s = Some(time_s);
    }

    /// Counts up to `time_s`. Each terminal has been on its one of `satellites` since the last call.
    pub fn count(&mut self, time_s: f64, sky: &Constellation, satellites: &[usize], fixed: &[[Fixed; 2]]) {
        let Some(counted_s) = self.counted_s else { return };
        for (tally, &satellite) in self.tallies.iter_mut().zip(satellites) {
            let uplink = self.uplinks[satellite].as_ref().unwrap_or(&sky.downlinks[satellite]);
            let mut from_s = counted_s;
            while from_s < time_s {
                let to_s = sky.steady_until_s(satellite, from_s).max(from_s + LEAST_STEP_S).min(time_s);
                let up_mbit = match fixed[satellite][1].rate_mbps {
                    _ if sky.is_obstructed(satellite, from_s) => 0.0,
                    Some(mbps) if uplink.pass(from_s).is_some() => mbps * (to_s - from_s),
                    _ => uplink.mbit_until(to_s) - uplink.mbit_until(from_s),
                };
                tally.add(to_s - from_s, sky.rate_mbps(satellite, from_s), up_mbit);
                from_s = to_s;
            }
        }
        self.counted_s = Some(time_s);
    }
}
