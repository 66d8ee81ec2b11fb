//! Who is on which satellite, and the share of one that a terminal may expect.

/// Which terminal is on which satellite, and what each has been using.
#[derive(Debug, Clone, Default)]
pub struct Crowd {
    /// By terminal.
    pub satellites: Vec<usize>,
    /// Mbit received by each terminal at the last three samples, newest first.
    received_mbit: Vec<[f64; 3]>,
    sampled_s: [f64; 3],
    /// The terminals on which a player has started since the last restart.
    viewers: Vec<usize>,
    /// A terminal past its end has an equal one.
    claims: Vec<Claim>,
}

/// A terminal's claim on its satellite.
#[derive(Debug, Clone, Copy)]
struct Claim {
    weight: f64,
    /// It keeps its share even while it has nothing to receive.
    is_reserved: bool,
}

const EQUAL: Claim = Claim { weight: 1.0, is_reserved: false };

impl Crowd {
    /// Terminals on these satellites, which have used nothing by `now_s`.
    pub(crate) fn new(satellites: Vec<usize>, now_s: f64) -> Self {
        let received_mbit = vec![[0.0; 3]; satellites.len()];
        Self { satellites, received_mbit, sampled_s: [now_s; 3], viewers: Vec::new(), claims: Vec::new() }
    }

    fn claim(&self, terminal: usize) -> Claim {
        self.claims.get(terminal).copied().unwrap_or(EQUAL)
    }

    fn claim_mut(&mut self, terminal: usize) -> &mut Claim {
        self.claims.resize(self.claims.len().max(terminal + 1), EQUAL);
        &mut self.claims[terminal]
    }

    /// A terminal's weight, where 1 is an equal share.
    pub fn set_weight(&mut self, terminal: usize, weight: f64) {
        self.claim_mut(terminal).weight = weight;
    }

    /// Whether a terminal keeps its share while it has nothing to receive.
    pub fn set_reserved(&mut self, terminal: usize, is_reserved: bool) {
        self.claim_mut(terminal).is_reserved = is_reserved;
    }

    pub fn is_reserved(&self, terminal: usize) -> bool {
        self.claim(terminal).is_reserved
    }

    /// Notes each terminal's total so far. Call it once a second.
    pub fn sample(&mut self, now_s: f64, received_mbit: impl IntoIterator<Item = f64>) {
        self.sampled_s = [now_s, self.sampled_s[0], self.sampled_s[1]];
        self.received_mbit.iter_mut().zip(received_mbit).for_each(|(old, new)| *old = [new, old[0], old[1]]);
    }

    /// Forgets past use, after the clock has jumped.
    pub fn restart(&mut self, now_s: f64, received_mbit: impl IntoIterator<Item = f64>) {
        self.sampled_s = [now_s; 3];
        self.viewers.clear();
        self.received_mbit = received_mbit.into_iter().map(|total| [total; 3]).collect();
    }

    /// Until any use has been measured, a terminal with a player is taken to want all that it can get.
    pub fn expect_viewer(&mut self, terminal: usize) {
        if !self.viewers.contains(&terminal) {
            self.viewers.push(terminal);
        }
    }

    fn demand_mbps(&self, terminal: usize) -> f64 {
        let is_unmeasured = self.sampled_s[0] == self.sampled_s[2];
        if self.is_reserved(terminal) || is_unmeasured && self.viewers.contains(&terminal) {
            f64::INFINITY
        } else {
            self.used_mbps(terminal)
        }
    }

    /// A terminal's mean rate over the last two seconds or so.
    pub fn used_mbps(&self, terminal: usize) -> f64 {
        let (span_s, [newest, _, oldest]) =
            (self.sampled_s[0] - self.sampled_s[2], self.received_mbit[terminal]);
        if span_s > 0.0 { (newest - oldest) / span_s } else { 0.0 }
    }

    /// The weighted max-min fair share of a greedy `terminal`, if the others on `satellite` want what they have used.
    pub(crate) fn share(&self, terminal: usize, satellite: usize, capacity_mbps: f64) -> f64 {
        struct Sharer {
            demand_mbps: f64,
            weight: f64,
        }
        let others = (0..self.satellites.len())
            .filter(|&other| other != terminal && self.satellites[other] == satellite);
        let mut sharers: Vec<Sharer> = others
            .map(|other| Sharer { demand_mbps: self.demand_mbps(other), weight: self.claim(other).weight })
            .filter(|sharer| sharer.demand_mbps > 0.0)
            .collect();
        sharers.sort_unstable_by(|a, b| (a.demand_mbps / a.weight).total_cmp(&(b.demand_mbps / b.weight)));
        let own_weight = self.claim(terminal).weight;
        let mut weight_left = own_weight + sharers.iter().map(|sharer| sharer.weight).sum::<f64>();
        let mut part_left = 1.0;
        for sharer in sharers {
            let wanted = sharer.demand_mbps / capacity_mbps;
            if wanted >= part_left * sharer.weight / weight_left {
                break;
            }
            part_left -= wanted;
            weight_left -= sharer.weight;
        }
        part_left * own_weight / weight_left
    }
}
