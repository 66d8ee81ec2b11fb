//! How long a chunk takes under the fluid model.

use leo_policy::Timing;
use leo_policy::constellation::Constellation;

use crate::{SimSettings, Transport};

/// When a chunk asked for at `time_s` arrives, and when the handoff for it starts. It waits for a
/// satellite that has yet to rise.
pub(crate) fn arrival(
    constellation: &Constellation,
    settings: &SimSettings,
    time_s: f64,
    from: usize,
    to: usize,
    mbit: f64,
) -> (f64, f64) {
    let (curve, timing) = (&constellation.downlinks[to], Timing::from(&settings.link));
    let handoff_s = if from == to { time_s } else { curve.next_in_view(time_s) };
    let rtt_s = if settings.transport == Transport::Pensieve { 0.0 } else { timing.rtt_s };
    let start_s = handoff_s + if from == to { 0.0 } else { timing.blackout_s } + rtt_s;
    if start_s.is_infinite() {
        return (start_s, start_s);
    }
    (curve.time_of(curve.mbit_until(start_s) + mbit / Transport::Fluid.payload()).max(start_s), handoff_s)
}
