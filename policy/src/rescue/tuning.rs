//! The constants of `joint-rescue`, and its model of what may go wrong with a download.

/// The policy's constants. `run/examples/tune.rs` finds them, on training traces only.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tuning {
    /// A download takes this factor more or less than planned, a quarter of the time each.
    pub spread: f64,
    /// The chance that a download is held up, and for how long.
    pub setback_chance: f64,
    pub setback_s: f64,
    /// The standard deviation of the long-run rate's logarithm from chunk to chunk.
    pub drift: f64,
    /// How much of these risks to allow for under a calm sky.
    pub calm: f64,
    /// The relative change from second to second at which a sky counts as wholly rough.
    pub rough_change: f64,
    /// How much less each later chunk counts. Buffer that is saved for later may never be needed.
    pub discount: f64,
    /// How much of the long-run estimate to count on.
    pub trust: f64,
    /// The time constant of that estimate.
    pub memory_s: f64,
    /// The weight of the present rate beside it.
    pub presence: f64,
    /// Until the sky shows otherwise, how much of a second's departure from the mean lasts.
    pub persistence: f64,
    /// A handoff must pay for its blackout within this time.
    pub payback_s: f64,
    /// How much more a handoff must gain for each viewer that the satellite is shared with.
    pub crowding: f64,
    /// A handoff in mid-chunk must save this many times the cost of a new connection.
    pub patience: f64,
    /// The QoE that dropping to a lower level in mid-chunk must gain, at the paper's stall weight.
    pub reluctance: f64,
}

impl Tuning {
    pub const SHIPPED: Self = Self {
        spread: 1.3,
        setback_chance: 0.022,
        setback_s: 2.0,
        drift: 0.033,
        calm: 0.2,
        rough_change: 0.28,
        discount: 0.0025,
        trust: 1.0,
        memory_s: 36.0,
        presence: 0.15,
        persistence: 0.84,
        payback_s: 2.4,
        crowding: 0.056,
        patience: 0.89,
        reluctance: 0.5,
    };

    /// The constants for a sky whose `roughness` is from 0 to 1.
    pub(super) fn under(self, roughness: f64) -> Self {
        let part = self.calm + (1.0 - self.calm) * roughness;
        Self {
            spread: self.spread.powf(part),
            setback_chance: self.setback_chance * part,
            drift: self.drift * part.sqrt(),
            ..self
        }
    }

    /// How a download may go: the chance, the factor on its time, and how long it is held up.
    pub(super) fn cases(&self) -> [(f64, f64, f64); 4] {
        let usual = (1.0 - self.setback_chance) / 4.0;
        [
            (usual, 1.0 / self.spread, 0.0),
            (2.0 * usual, 1.0, 0.0),
            (usual, self.spread, 0.0),
            (self.setback_chance, self.spread, self.setback_s),
        ]
    }

    /// For a download planned to take `time_s`: the expected `worth` of the buffer left, less the stall's cost.
    pub(super) fn expect(
        &self,
        stall_weight: f64,
        time_s: f64,
        buffer_s: f64,
        worth: impl Fn(f64) -> f64,
    ) -> f64 {
        let value = |left_s: f64| worth(left_s.max(0.0)) + stall_weight * left_s.min(0.0);
        self.cases()
            .into_iter()
            .map(|(chance, factor, setback_s)| chance * value(buffer_s - time_s * factor - setback_s))
            .sum()
    }
}

/// The constants for live video. `run/examples/tune.rs` finds these too.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct LiveTuning {
    /// Here `patience` is the QoE that a handoff in mid-chunk must gain.
    pub planner: Tuning,
    /// It plans as if a stall cost this many times what it does, since latency follows it.
    pub stall_aversion: f64,
    /// The weight of a download's own pace beside what its satellite had in the last second.
    pub pace_weight: f64,
    /// As parts of the least buffer at the target latency, the buffer below which it slows down, and above which it may speed up.
    pub slow_below: f64,
    pub fast_above: f64,
}

impl LiveTuning {
    pub const SHIPPED: Self = Self {
        planner: Tuning {
            setback_chance: 0.011,
            setback_s: 1.0,
            calm: 0.15,
            discount: 0.05,
            trust: 0.91,
            patience: 0.6,
            reluctance: 0.6,
            ..Tuning::SHIPPED
        },
        stall_aversion: 4.0,
        pace_weight: 0.75,
        slow_below: 0.42,
        fast_above: 0.385,
    };
}
