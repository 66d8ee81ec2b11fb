//! The network's own knowledge, from which the daemon and the simulator cut each terminal's sky view.

use std::cell::OnceCell;
use std::sync::OnceLock;

use leo_traces::{Capacity, Channel, Series, Trace};

pub use crate::crowd::Crowd;
use crate::dish::{MeasurementError, SILENCE_S};
use crate::sky::{PAST_SECONDS, SatelliteView, Sky, SkyView};
use crate::{HandoffRule, Rule};

/// Rates below this are rounding, not capacity.
const NOTHING_MBPS: f64 = 1e-9;
/// Past this many changes by hand, those that no terminal can still see are forgotten.
const CHANGES_KEPT: usize = 200;
const SEEN_FOR_S: f64 = PAST_SECONDS as f64 + MeasurementError::MOST_LAG_S;

pub struct Constellation {
    pub trace: Trace,
    pub downlinks: Vec<Capacity>,
    /// Each downlink's mean while in view.
    pub means_mbps: Vec<f64>,
    /// None overlap.
    blocked: Vec<Block>,
    /// By satellite, in order of time.
    fixed: Vec<Vec<FixedRate>>,
    fastest: OnceLock<Capacity>,
}

/// A rate that stands in for the trace's.
struct FixedRate {
    from_s: f64,
    to_s: f64,
    mbps: f64,
}

/// An obstruction that was made by hand.
struct Block {
    satellite: usize,
    from_s: f64,
    to_s: f64,
}

impl Constellation {
    pub fn new(trace: Trace) -> Self {
        let downlinks = (0..trace.satellites.len()).map(|index| Capacity::downlink(&trace, index)).collect();
        let means_mbps = trace
            .satellites
            .iter()
            .map(|satellite| satellite.downlink_mbps.mean(trace.duration_ns).unwrap_or(0.0))
            .collect();
        let fixed = trace.satellites.iter().map(|_| Vec::new()).collect();
        Self { trace, downlinks, means_mbps, blocked: Vec::new(), fixed, fastest: OnceLock::new() }
    }

    /// The curve of whichever satellite is fastest at each moment.
    pub fn fastest(&self) -> Capacity {
        let mut fastest = Series::constant(0.0);
        for satellite in &self.trace.satellites {
            fastest = fastest.combine(&satellite.downlink_mbps, f64::max);
        }
        Capacity::new(&fastest, self.trace.duration_ns, self.trace.end)
    }

    /// The same, worked out once.
    pub(crate) fn envelope(&self) -> &Capacity {
        self.fastest.get_or_init(|| self.fastest())
    }

    /// Makes a satellite's capacity read as 0 from `from_s` to `to_s`, in place of any later obstruction.
    pub fn obstruct(&mut self, satellite: usize, from_s: f64, to_s: f64) {
        if self.blocked.len() >= CHANGES_KEPT {
            self.blocked.retain(|block| block.to_s + SEEN_FOR_S > from_s);
        }
        for block in self.blocked.iter_mut().filter(|block| block.satellite == satellite) {
            block.to_s = block.to_s.min(from_s);
        }
        self.blocked.push(Block { satellite, from_s, to_s });
    }

    /// From `from_s` on, a satellite that is in view has this capacity, or with `None` its trace's.
    pub fn fix_rate(&mut self, satellite: usize, from_s: f64, mbps: Option<f64>) {
        let spans = &mut self.fixed[satellite];
        if spans.len() >= CHANGES_KEPT {
            spans.retain(|span| span.to_s + SEEN_FOR_S > from_s);
        }
        if let Some(last) = spans.last_mut() {
            last.to_s = last.to_s.min(from_s);
        }
        spans.extend(mbps.map(|mbps| FixedRate { from_s, to_s: f64::INFINITY, mbps }));
    }

    /// Keeps obstructions and fixed rates where they are in real time when the clock jumps by `jump_s`.
    pub fn shift_obstructions(&mut self, jump_s: f64) {
        for block in &mut self.blocked {
            block.from_s += jump_s;
            block.to_s += jump_s;
        }
        for span in self.fixed.iter_mut().flatten() {
            span.from_s += jump_s;
            span.to_s += jump_s;
        }
    }

    fn blocks_of(&self, satellite: usize) -> impl Iterator<Item = &Block> {
        self.blocked.iter().filter(move |block| block.satellite == satellite)
    }

    /// Whether [`Self::obstruct`] has blocked a satellite at `time_s`.
    pub fn is_obstructed(&self, satellite: usize, time_s: f64) -> bool {
        self.blocks_of(satellite).any(|block| (block.from_s..block.to_s).contains(&time_s))
    }

    /// The capacity at this moment.
    pub fn rate_mbps(&self, satellite: usize, time_s: f64) -> f64 {
        let curve = &self.downlinks[satellite];
        match self.fixed[satellite].iter().find(|span| (span.from_s..span.to_s).contains(&time_s)) {
            _ if self.is_obstructed(satellite, time_s) => 0.0,
            Some(span) if curve.pass(time_s).is_some() => span.mbps,
            _ => curve.rate_mbps(time_s),
        }
    }

    /// The capacity at `time_s` lasts at least until this.
    pub fn steady_until_s(&self, satellite: usize, time_s: f64) -> f64 {
        let edges = self.blocks_of(satellite).flat_map(|block| [block.from_s, block.to_s]);
        let edges = edges.chain(self.fixed[satellite].iter().flat_map(|span| [span.from_s, span.to_s]));
        edges.filter(|&edge_s| edge_s > time_s).fold(self.downlinks[satellite].step_end_s(time_s), f64::min)
    }

    /// Only differences within one pass mean anything.
    pub(crate) fn mbit_until(&self, satellite: usize, time_s: f64) -> f64 {
        let curve = &self.downlinks[satellite];
        let unblocked = |time_s: f64| {
            let begun = self.fixed[satellite].iter().filter(|span| span.from_s < time_s);
            begun.fold(curve.mbit_until(time_s), |mbit, span| {
                let to_s = span.to_s.min(time_s);
                mbit + span.mbps * (to_s - span.from_s)
                    - (curve.mbit_until(to_s) - curve.mbit_until(span.from_s))
            })
        };
        let begun = self.blocks_of(satellite).filter(|block| block.from_s < time_s);
        let lost_mbit = begun.map(|block| unblocked(block.to_s.min(time_s)) - unblocked(block.from_s));
        unblocked(time_s) - lost_mbit.sum::<f64>()
    }

    /// Calls `each` with the mean of each second since `rise_s`, newest first, `seconds` times at most.
    fn past(&self, satellite: usize, time_s: f64, rise_s: f64, seconds: usize, mut each: impl FnMut(f64)) {
        if time_s - rise_s < 1e-3 {
            return each(self.rate_mbps(satellite, time_s));
        }
        let (mut to_s, mut to_mbit) = (time_s, self.mbit_until(satellite, time_s));
        for _ in 0..seconds {
            let from_s = (to_s - 1.0).max(rise_s);
            if to_s - from_s < 1e-3 {
                break;
            }
            let from_mbit = self.mbit_until(satellite, from_s);
            let mean = (to_mbit - from_mbit) / (to_s - from_s);
            each(if mean > NOTHING_MBPS { mean } else { 0.0 });
            (to_s, to_mbit) = (from_s, from_mbit);
        }
    }

    /// The same answer as the view's [`is_usable`](SatelliteView::is_usable), without the view.
    fn is_usable(&self, satellite: usize, time_s: f64, margin_s: f64) -> bool {
        let mut latest = 0.0;
        if let Some((rise_s, _)) =
            self.downlinks[satellite].pass(time_s).filter(|pass| pass.1 - time_s > margin_s)
        {
            self.past(satellite, time_s, rise_s, 1, |mean| latest = mean);
        }
        latest > 0.0
    }

    /// Whether a satellite is out of view, or has carried nothing for [`SILENCE_S`].
    pub fn is_silent(&self, satellite: usize, time_s: f64) -> bool {
        let lately_mbit = self.mbit_until(satellite, time_s) - self.mbit_until(satellite, time_s - SILENCE_S);
        let is_idle = lately_mbit <= NOTHING_MBPS && self.rate_mbps(satellite, time_s) == 0.0;
        is_idle || self.downlinks[satellite].pass(time_s).is_none()
    }

    /// The exact view, which the network has.
    pub fn view(&self, time_s: f64, terminal: usize, crowd: &Crowd) -> SkyView {
        self.view_through(MeasurementError::default(), time_s, terminal, crowd)
    }

    /// The view of a terminal that measures other satellites with `blur`. Their geometry stays exact.
    pub fn view_through(
        &self,
        blur: MeasurementError,
        time_s: f64,
        terminal: usize,
        crowd: &Crowd,
    ) -> SkyView {
        let crowd = crowd.recounted();
        let of_satellite = |(index, curve): (usize, &Capacity)| {
            let (rise_s, set_s) = curve.pass(time_s)?;
            let blur = if index == crowd.satellites[terminal] { MeasurementError::default() } else { blur };
            let measured_s = (time_s - blur.lag_s).max(rise_s).min(time_s);
            let error = |age: usize| blur.factor(terminal, index, measured_s - age as f64);
            let mut past_mbps = Vec::with_capacity(PAST_SECONDS);
            self.past(index, measured_s, rise_s, PAST_SECONDS, |mean| {
                past_mbps.push(mean * error(past_mbps.len()))
            });
            let recent_mbps = past_mbps.iter().take(2).sum::<f64>() / past_mbps.len().min(2) as f64;
            past_mbps.reverse();
            let channel = |channel| self.trace.channel_at(index, channel, time_s);
            let elevation_deg = channel(Channel::ElevationDeg);
            let earlier_deg = || {
                self.trace
                    .channel_at(index, Channel::ElevationDeg, time_s - 1.0)
                    .filter(|_| time_s - 1.0 >= rise_s)
            };
            Some(SatelliteView {
                index,
                past_mbps,
                share: crowd.share(terminal, index, recent_mbps),
                remaining_s: set_s.is_finite().then_some(set_s - time_s),
                elevation_deg,
                climb_deg_per_s: elevation_deg.and_then(|now| Some(now - earlier_deg()?)),
                azimuth_deg: channel(Channel::AzimuthDeg),
                snr_db: (self.trace.channel_at(index, Channel::SnrDb, measured_s))
                    .map(|snr_db| snr_db + 10.0 * error(0).log10()),
                weather: channel(Channel::Weather),
            })
        };
        let satellites = self.downlinks.iter().enumerate().filter_map(of_satellite).collect();
        SkyView { time_s, serving: crowd.satellites[terminal], satellites }
    }

    /// A terminal's sky, which is worked out only if it is looked at.
    pub fn sky<'a>(&'a self, time_s: f64, terminal: usize, crowd: &'a Crowd) -> LazySky<'a> {
        LazySky {
            constellation: self,
            crowd,
            time_s,
            terminal,
            blur: MeasurementError::default(),
            view: OnceCell::new(),
        }
    }

    /// The handoff that the network itself makes now, if any. With `only_if_set`, as while a player
    /// steers the terminal, it acts only when the satellite has set.
    pub fn steer(
        &self,
        time_s: f64,
        terminal: usize,
        crowd: &Crowd,
        rule: impl Into<HandoffRule>,
        only_if_set: bool,
    ) -> Option<usize> {
        if only_if_set && self.downlinks[crowd.satellites[terminal]].pass(time_s).is_some() {
            return None;
        }
        rule.into().choose(&self.sky(time_s, terminal, crowd), 0.0)
    }

    /// Puts a terminal on the satellite that its rule picks at `time_s`, for each of `rules` in turn.
    /// With no use measured yet, each counts those before it as taking an equal share.
    /// With no rule it takes the first in view.
    pub fn place_by(&self, time_s: f64, rules: impl IntoIterator<Item = Option<HandoffRule>>) -> Crowd {
        let mut view = self.view(time_s, 0, &Crowd::new(vec![0], time_s));
        let mut satellites = Vec::new();
        for rule in rules {
            let chosen = rule
                .and_then(|rule| rule.best(view.satellites.iter(), 0.0))
                .or(view.satellites.first().map(|first| first.index))
                .unwrap_or(0);
            if let Some(satellite) = view.satellites.iter_mut().find(|satellite| satellite.index == chosen) {
                satellite.share = 1.0 / (1.0 / satellite.share + 1.0);
            }
            satellites.push(chosen);
        }
        Crowd::new(satellites, time_s)
    }

    /// The same, by the paper's rules.
    pub fn place(&self, time_s: f64, rules: impl IntoIterator<Item = Option<Rule>>) -> Crowd {
        self.place_by(time_s, rules.into_iter().map(|rule| rule.map(Into::into)))
    }

    /// When a terminal on `satellite` must next be looked at: when that sets, or else when any rises.
    pub fn next_change_s(&self, satellite: usize, time_s: f64) -> f64 {
        match self.downlinks[satellite].pass(time_s) {
            Some((_, set_s)) => set_s,
            None => self
                .downlinks
                .iter()
                .map(|curve| curve.next_in_view(time_s))
                .filter(|&rise_s| rise_s > time_s)
                .fold(f64::INFINITY, f64::min),
        }
    }
}

pub struct LazySky<'a> {
    constellation: &'a Constellation,
    crowd: &'a Crowd,
    time_s: f64,
    terminal: usize,
    blur: MeasurementError,
    view: OnceCell<SkyView>,
}

impl LazySky<'_> {
    pub fn through(self, blur: MeasurementError) -> Self {
        Self { blur, view: OnceCell::new(), ..self }
    }
}

impl Sky for LazySky<'_> {
    fn view(&self) -> &SkyView {
        self.view.get_or_init(|| {
            self.constellation.view_through(self.blur, self.time_s, self.terminal, self.crowd)
        })
    }

    fn is_steady(&self, margin_s: f64) -> bool {
        self.constellation.is_usable(self.crowd.satellites[self.terminal], self.time_s, margin_s)
    }

    fn is_silent(&self) -> bool {
        self.constellation.is_silent(self.crowd.satellites[self.terminal], self.time_s)
    }

    fn terminal(&self) -> Option<usize> {
        Some(self.terminal)
    }

    fn id_of(&self, index: usize) -> Option<&str> {
        Some(&self.constellation.trace.satellites.get(index)?.id)
    }
}
