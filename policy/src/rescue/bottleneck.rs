//! A limit on downloads that is not the satellite's, such as a slow server or a lossy path.

use crate::Observation;

/// Below this part of what the satellite offered, something else limits the downloads.
const LIMITED_BELOW: f64 = 0.6;
const HEADROOM: f64 = 1.2;
/// A limit that no download confirms doubles in this time. Else it would keep chunks too small ever to disprove it.
const DOUBLING_S: f64 = 10.0;
/// TCP's first window.
const FIRST_WINDOW_MBIT: f64 = 0.12;

#[derive(Default)]
pub(super) struct Bottleneck {
    /// The rates of the last two long downloads, of those that were limited. One alone may be chance.
    limits_mbps: [Option<f64>; 2],
    /// Since the last download that counted.
    age_s: f64,
    /// The least that the satellite has offered since the last chunk came.
    least_offered_mbps: Option<f64>,
    chunks_seen: usize,
}

impl Bottleneck {
    /// Infinite while downloads get about what their satellite has.
    pub fn mbps(&self) -> f64 {
        match self.limits_mbps {
            [Some(earlier), Some(latest)] => {
                HEADROOM * earlier.max(latest) * (self.age_s / DOUBLING_S).exp2()
            }
            _ => f64::INFINITY,
        }
    }

    /// `offered_mbps` is what the session's satellite had for it in the last second, if that is in view.
    pub fn update(&mut self, seen: &Observation<'_>, elapsed_s: f64, offered_mbps: Option<f64>) {
        self.age_s += elapsed_s;
        let offered_mbps = offered_mbps.filter(|_| !seen.sky.is_silent()).unwrap_or(0.0);
        let least_mbps = self.least_offered_mbps.map_or(offered_mbps, |least| least.min(offered_mbps));
        self.least_offered_mbps = Some(least_mbps);
        if std::mem::replace(&mut self.chunks_seen, seen.chunk()) < seen.chunk() {
            self.note_download(seen, least_mbps);
            self.least_offered_mbps = None;
        }
    }

    fn note_download(&mut self, seen: &Observation<'_>, offered_mbps: f64) {
        let Some(sample) = seen.history.last() else { return };
        let mbit = seen.video.mbit(sample.level, seen.chunk() - 1);
        let request_s = mbit / sample.throughput_mbps;
        let slow_start_s = seen.timing.rtt_s * (1.0 + (1.0 + mbit / FIRST_WINDOW_MBIT).log2());
        let steady_s = request_s - slow_start_s;
        // The throughput of a chunk that took several requests is only that of the last.
        let was_one_request =
            (-0.05..2.0 * seen.timing.blackout_s + 0.05).contains(&(sample.download_s - request_s));
        // One that met an outage, or that was short, says nothing of the path: a delay would pass for a low rate.
        if !was_one_request || offered_mbps == 0.0 || steady_s < slow_start_s.max(seen.margin_s() / 2.0) {
            return;
        }
        let is_limited = mbit / steady_s < LIMITED_BELOW * offered_mbps;
        let earlier = self.limits_mbps[1].filter(|_| self.age_s < 2.0 * DOUBLING_S + request_s);
        self.limits_mbps = [earlier, is_limited.then_some(sample.throughput_mbps)];
        self.age_s = 0.0;
    }
}
