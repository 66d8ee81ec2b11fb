//! The output of iperf3, iperf2 and nuttcp.
//!
//! The receiver's figures are used where the file has them: a sender reports what it offered.

pub(super) mod iperf_json;
pub(super) mod iperf_text;
pub(super) mod nuttcp;

use super::roles::Role;
use super::{Explanation, Network, checked_rate, checked_time};
use crate::{Channel, Error, Result, Series};

/// A sender's figures stand if the receiver's are within this share of them.
const UDP_SLACK: f64 = 0.01;
const TCP_SLACK: f64 = 0.1;

#[derive(Clone, Copy)]
struct Interval {
    start_ns: u64,
    end_ns: u64,
    rate_mbps: f64,
}

impl Interval {
    fn new(start_s: f64, end_s: f64, rate_mbps: f64) -> Result<Self> {
        Ok(Self {
            start_ns: checked_time(start_s)?,
            end_ns: checked_time(end_s)?,
            rate_mbps: checked_rate(rate_mbps)?,
        })
    }
}

/// The traffic of one test in one direction.
#[derive(Default, Clone)]
struct Flow {
    intervals: Vec<Interval>,
    /// The intervals are a sender's.
    is_offered: bool,
    /// How much of what was sent arrived, by the test's totals.
    arrived_share: Option<f64>,
    /// The most that the sender was told to send.
    target_mbps: Option<f64>,
}

/// One test. The client is taken to be behind the dish, so up is towards the server.
#[derive(Default, Clone)]
struct Test {
    down: Flow,
    up: Flow,
    is_udp: bool,
}

impl Test {
    fn flow(&mut self, is_up: bool) -> &mut Flow {
        if is_up { &mut self.up } else { &mut self.down }
    }

    fn is_empty(&self) -> bool {
        self.down.intervals.is_empty() && self.up.intervals.is_empty()
    }

    /// Takes the other end's figures where they are the receiver's.
    fn complete_with(&mut self, mut other: Self) {
        for is_up in [false, true] {
            let (own, theirs) = (self.flow(is_up), other.flow(is_up));
            if (own.is_offered || own.intervals.is_empty())
                && !theirs.is_offered
                && !theirs.intervals.is_empty()
            {
                *own = Flow { target_mbps: own.target_mbps.or(theirs.target_mbps), ..std::mem::take(theirs) };
            }
        }
    }
}

impl Flow {
    /// Brings a sender's figures down to what arrived, as far as that is known.
    fn correct(&mut self, is_udp: bool, explanation: &mut Explanation) {
        const CURE: &str = "record at the receiver, or with -R or --get-server-output";
        let near_target = |target_mbps: f64| {
            2 * self.intervals.iter().filter(|interval| interval.rate_mbps >= 0.9 * target_mbps).count()
                > self.intervals.len()
        };
        let is_paced = match self.target_mbps {
            _ if is_udp && self.is_offered => false,
            Some(target_mbps) => near_target(target_mbps),
            None => is_udp && self.arrived_share.is_some_and(|share| share >= 1.0 - UDP_SLACK),
        };
        if is_paced && !self.intervals.is_empty() {
            explanation.doubt_rates(
                "-b or --fq-rate set this rate, so the capacity may be above it; record TCP without them, or UDP with a higher -b",
            );
        }
        match self.arrived_share {
            _ if !self.is_offered || self.intervals.is_empty() => {}
            Some(share) if share < 1.0 - if is_udp { UDP_SLACK } else { TCP_SLACK } => {
                self.intervals.iter_mut().for_each(|interval| interval.rate_mbps *= share.max(0.0));
                explanation.doubt_rates(format!(
                    "only {:.1}% of what the sender offered arrived, so its rates were scaled to that, and when the link was slow is not known; {CURE}",
                    100.0 * share
                ));
            }
            _ if !is_udp => {}
            Some(_) => explanation.doubt_rates("a UDP sender lost nothing, so the capacity may be above these rates; record with a higher -b, or give --scale"),
            None => explanation.doubt_rates(format!("these are the rates that a UDP sender offered, not what arrived; {CURE}")),
        }
    }

    fn extent_ns(&self) -> Option<(u64, u64)> {
        let first_ns = self.intervals.iter().map(|interval| interval.start_ns).min()?;
        Some((first_ns, self.intervals.iter().map(|interval| interval.end_ns).max()?.max(first_ns)))
    }

    /// Appends the intervals that start within `extent_ns`, moved so that it starts at `offset_ns`.
    fn append_to(&self, series: &mut Series, (first_ns, last_ns): (u64, u64), offset_ns: u64) {
        let mut ordered = self.intervals.clone();
        ordered.retain(|interval| (first_ns..last_ns).contains(&interval.start_ns));
        ordered.sort_by_key(|interval| interval.start_ns);
        ordered
            .iter()
            .for_each(|interval| series.push(offset_ns + (interval.start_ns - first_ns), interval.rate_mbps));
    }
}

/// Tests end to end, with a gap of no length between them.
#[derive(Default)]
struct Joined {
    main: Series,
    beside: Series,
    gaps_ns: Vec<(u64, u64)>,
    length_ns: u64,
}

impl Joined {
    fn of<'a>(flows: impl Iterator<Item = (&'a Flow, Option<&'a Flow>)>) -> Result<Self> {
        let mut joined = Self::default();
        for (main, beside) in flows {
            let (Some(extent_ns), offset_ns) = (main.extent_ns(), joined.length_ns) else { continue };
            joined.gaps_ns.extend((offset_ns > 0).then_some((offset_ns, offset_ns)));
            main.append_to(&mut joined.main, extent_ns, offset_ns);
            beside.inspect(|beside| beside.append_to(&mut joined.beside, extent_ns, offset_ns));
            joined.length_ns = checked_time(crate::seconds(offset_ns + extent_ns.1 - extent_ns.0))?;
        }
        Ok(joined)
    }
}

/// Tests in one direction alone give the link's capacity, whichever that is.
fn join(mut tests: Vec<Test>, format: &'static str, explanation: &mut Explanation) -> Result<Network> {
    for test in &mut tests {
        test.down.correct(test.is_udp, explanation);
        test.up.correct(test.is_udp, explanation);
    }
    let downs = Joined::of(tests.iter().map(|test| (&test.down, Some(&test.up))))?;
    let ups =
        Joined::of(tests.iter().filter(|test| test.down.intervals.is_empty()).map(|test| (&test.up, None)))?;
    let tool = format.split(' ').next().unwrap_or(format);
    let is_up_alone = downs.main.is_empty();
    let (Joined { main, beside, gaps_ns, length_ns }, apart) =
        if is_up_alone { (ups, downs) } else { (downs, ups) };
    if main.is_empty() {
        return Err(
            Error::new("it has no intervals", format!("run {tool} with -i 1 and let it finish")).at(1)
        );
    }
    let mut network = Network::single(main, length_ns, format);
    let figures = |is_up: bool| {
        let is_offered =
            tests.iter().any(|test| if is_up { test.up.is_offered } else { test.down.is_offered });
        if is_offered { "the sender's figures" } else { "the receiver's figures" }
    };
    explanation.took("each interval", Role::Time, "s", "the format");
    let why =
        if is_up_alone { "the one direction that was tested" } else { "the direction towards the client" };
    explanation.took(figures(is_up_alone), Role::Downlink, "as each states", why);
    if !beside.is_empty() || !apart.main.is_empty() {
        explanation.took(figures(true), Role::Uplink, "as each states", "the direction towards the server");
    }
    if !beside.is_empty() {
        network.trace.satellites[0].channels.insert(Channel::UplinkMbps, beside);
        network
            .notes
            .extend((!apart.main.is_empty()).then(|| "left out the tests that went up alone".into()));
    } else if !apart.main.is_empty() {
        network.trace.satellites[0].channels.insert(
            Channel::UplinkMbps,
            crate::trace::repeat(&apart.main, apart.length_ns.max(1), length_ns)?,
        );
        network
            .notes
            .push("the tests that went up are the uplink, played beside those that went down".into());
    }
    if !gaps_ns.is_empty() {
        network.notes.push(format!("joined {} runs of {tool} end to end", gaps_ns.len() + 1));
    }
    network.gaps_ns = gaps_ns;
    Ok(network)
}
