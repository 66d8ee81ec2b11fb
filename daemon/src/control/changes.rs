//! The changes that have been made to a running lab's links. A later one lies over an earlier one, which shows
//! again when the later one ends. There is no I/O and no clock here.

use leo_api::LinkChange;
use leo_ebpf::Fixed;
use leo_origin::http::Refusal;
use leo_traces::link::{LinkSettings, Queue};
use leo_traces::{Channel, MAX_DURATION_S, MAX_RATE_MBPS, Satellite, nanos, seconds};

const MOST_LAYERS: usize = 10_000;

/// What a change puts in the trace's place.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Values {
    rate_mbps: Option<f64>,
    uplink_mbps: Option<f64>,
    link: LinkSettings,
}

/// Whether a satellite's own uplink ever carries nothing.
fn has_uplink_outage(satellite: &Satellite) -> bool {
    let has = |channel, value: f64| {
        satellite.channels.get(&channel).is_some_and(|series| series.values().contains(&value))
    };
    has(Channel::UplinkMbps, 0.0) || has(Channel::Loss, 1.0)
}

impl Values {
    /// These with a value for each direction wherever they have one for both, so that a later one covers an earlier.
    fn for_each_way(&self) -> Self {
        let (mut each, link) = (self.clone(), &self.link);
        let half = link.rtt.map(|rtt| rtt / 2);
        (each.link.downlink_delay, each.link.uplink_delay) =
            (link.downlink_delay.or(half), link.uplink_delay.or(half));
        (each.link.downlink_loss, each.link.uplink_loss) =
            (link.downlink_loss.or(link.loss), link.uplink_loss.or(link.loss));
        each
    }

    /// Whether nothing passes either way.
    pub fn is_outage(&self) -> bool {
        self.rate_mbps == Some(0.0) && self.uplink_mbps.is_none_or(|mbps| mbps == 0.0)
    }

    fn or(&self, below: &Self) -> Self {
        Self {
            rate_mbps: self.rate_mbps.or(below.rate_mbps),
            uplink_mbps: self.uplink_mbps.or(below.uplink_mbps),
            link: self.link.or(&below.link),
        }
    }

    fn without(&self, other: &Self) -> Self {
        Self {
            rate_mbps: self.rate_mbps.filter(|_| other.rate_mbps.is_none()),
            uplink_mbps: self.uplink_mbps.filter(|_| other.uplink_mbps.is_none()),
            link: self.link.without(&other.link),
        }
    }

    /// By direction, for a satellite of a trace that lasts `duration_ns`.
    pub fn fixed(&self, link: &LinkSettings, satellite: &Satellite, duration_ns: u64) -> [Fixed; 2] {
        let LinkSettings { downlink_delay, uplink_delay, downlink_loss, uplink_loss, .. } = self.link;
        let (delays, losses) = ([downlink_delay, uplink_delay], [downlink_loss, uplink_loss]);
        let rtt = delays.into_iter().map(|delay| delay.unwrap_or(link.rtt() / 2)).sum();
        let one = |way: usize, rate_mbps: Option<f64>, mean_mbps: f64, queue: Queue| Fixed {
            rate_mbps,
            delay: delays[way],
            loss: losses[way],
            queue_bytes: (queue == Queue::Auto && (rate_mbps.is_some() || delays != [None; 2]))
                .then(|| queue.typical_bytes(rate_mbps.unwrap_or(mean_mbps), rtt)),
        };
        let mean_mbps = satellite.downlink_mbps.mean(duration_ns).unwrap_or(0.0);
        let mean_up_mbps = satellite.mean(Channel::UplinkMbps, duration_ns);
        // A rate ends the trace's outages, so an uplink that has any is held at its mean. A rate of 0 is an outage.
        let following = |rate_mbps| {
            mean_up_mbps
                .filter(|_| rate_mbps != 0.0)
                .map_or(Some(rate_mbps), |mean| has_uplink_outage(satellite).then_some(mean))
        };
        let up_mbps = self.uplink_mbps.or(self.rate_mbps.and_then(following));
        [
            one(0, self.rate_mbps, mean_mbps, link.queue()),
            one(1, up_mbps, mean_up_mbps.unwrap_or(mean_mbps), link.uplink_queue()),
        ]
    }
}

#[derive(Clone)]
struct Layer {
    /// `None` is every satellite.
    satellite: Option<usize>,
    values: Values,
    /// On the kernel's clock, so that a seek does not move it.
    until_ns: u64,
}

#[derive(Default)]
pub(crate) struct Changes(Vec<Layer>);

fn check(change: &LinkChange) -> Result<Values, Refusal> {
    let limits = [
        ("the rate", change.rate_mbps, MAX_RATE_MBPS, "100 Gbit/s"),
        ("the uplink's rate", change.uplink_mbps, MAX_RATE_MBPS, "100 Gbit/s"),
        ("the duration", change.duration_s, MAX_DURATION_S, "31 days"),
    ];
    for (what, value, most, most_text) in limits {
        if value.is_some_and(|value| !(0.0..=most).contains(&value)) {
            return Err(Refusal::new(400, format!("{what} must be from 0 to {most_text}")));
        }
    }
    if let Some(name) = change.link.given().into_iter().find(|name| !LinkSettings::CHANGEABLE.contains(name))
    {
        return Err(Refusal::new(400, format!("{name} cannot be changed while a lab runs; give it to `up`")));
    }
    change.link.check().map_err(|error| Refusal::new(400, error))?;
    let values =
        Values { rate_mbps: change.rate_mbps, uplink_mbps: change.uplink_mbps, link: change.link.clone() };
    if values == Values::default() {
        return Err(Refusal::new(
            400,
            "it changes nothing; give a rate, an uplink's rate, a round trip or a loss",
        ));
    }
    Ok(values)
}

impl Changes {
    pub fn add(&mut self, change: &LinkChange, satellite: Option<usize>, now_ns: u64) -> Result<(), Refusal> {
        let values = check(change)?;
        if self.0.len() >= MOST_LAYERS {
            return Err(Refusal::new(409, format!("{MOST_LAYERS} changes are in force; reset them")));
        }
        let until_ns = change.duration_s.map_or(u64::MAX, |duration_s| now_ns + nanos(duration_s));
        let is_covered = |old: &&mut Layer| {
            old.until_ns <= until_ns && (satellite.is_none() || satellite == old.satellite)
        };
        for old in self.0.iter_mut().filter(is_covered) {
            old.values = old.values.without(&values.for_each_way());
        }
        self.0.retain(|layer| layer.values != Values::default());
        self.0.push(Layer { satellite, values, until_ns });
        Ok(())
    }

    /// Gives one of `count` satellites its trace back, or with `None` all of them.
    pub fn reset(&mut self, satellite: Option<usize>, count: usize) {
        let mut kept = Vec::new();
        for layer in self.0.drain(..).filter(|_| satellite.is_some()) {
            let covered = layer.satellite.map_or(0..count, |own| own..own + 1).map(Some);
            kept.extend(
                covered
                    .filter(|&each| each != satellite)
                    .map(|satellite| Layer { satellite, ..layer.clone() }),
            );
        }
        self.0 = kept;
    }

    /// Removes those that have ended, and says whether any had.
    pub fn expire(&mut self, now_ns: u64) -> bool {
        self.0.extract_if(.., |layer| layer.until_ns <= now_ns).count() > 0
    }

    pub fn next_end_ns(&self) -> u64 {
        self.0.iter().map(|layer| layer.until_ns).min().unwrap_or(u64::MAX)
    }

    /// When a satellite's latest change of rate ends.
    pub fn rate_ends_ns(&self, satellite: usize) -> u64 {
        let is_its = |layer: &&Layer| {
            layer.values.rate_mbps.is_some() && layer.satellite.is_none_or(|own| own == satellite)
        };
        self.0.iter().rfind(is_its).map_or(0, |layer| layer.until_ns)
    }

    /// What is in force on each of `count` satellites.
    pub fn values(&self, count: usize) -> Vec<Values> {
        let mut all = vec![Values::default(); count];
        for layer in &self.0 {
            for values in &mut all[layer.satellite.map_or(0..count, |own| own..own + 1)] {
                *values = layer.values.for_each_way().or(values);
            }
        }
        all
    }

    /// Oldest first.
    pub fn list(&self, now_ns: u64, id_of: impl Fn(usize) -> String) -> Vec<LinkChange> {
        let describe = |layer: &Layer| {
            let mut change = LinkChange::default();
            change.satellite = layer.satellite.map(&id_of);
            Values { rate_mbps: change.rate_mbps, uplink_mbps: change.uplink_mbps, link: change.link } =
                layer.values.clone();
            change.duration_s =
                (layer.until_ns < u64::MAX).then(|| seconds(layer.until_ns.saturating_sub(now_ns)));
            change
        };
        self.0.iter().map(describe).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rates(changes: &Changes) -> Vec<Option<f64>> {
        changes.values(3).into_iter().map(|values| values.rate_mbps).collect()
    }

    #[test]
    fn an_earlier_change_shows_again_when_a_later_one_ends() {
        let rate = |mbps, duration_s| {
            let mut change = LinkChange::default();
            (change.rate_mbps, change.duration_s) = (Some(mbps), duration_s);
            change
        };
        let mut changes = Changes::default();
        changes.add(&rate(7.0, None), Some(0), 0).unwrap();
        changes.add(&rate(5.0, None), None, 0).unwrap();
        changes.add(&rate(1.0, Some(2.0)), Some(1), 0).unwrap();
        assert_eq!(rates(&changes), [Some(5.0), Some(1.0), Some(5.0)]);
        assert_eq!(changes.list(0, |_| String::new()).len(), 2, "the first is covered for good");
        changes.reset(Some(2), 3);
        assert!(!changes.expire(1_999_999_999) && changes.expire(2_000_000_000));
        assert_eq!(rates(&changes), [Some(5.0), Some(5.0), None]);
        changes.reset(None, 3);
        assert_eq!(rates(&changes), [None; 3]);
    }
}
