//! Cutting a single-link log into simultaneous satellites, as the paper does with its Starlink log.

use crate::Network;
pub use crate::compat::read::{multiplex, multiplex_runs};
use crate::{Channel, Error, NS_PER_S, Result, Satellite, Trace, seconds};

/// The paper cuts 16 minutes into four satellites of 4 minutes.
const PAPER_LENGTH_NS: u64 = 240 * NS_PER_S;
/// A log's rows seldom add up to a whole second; a piece may be this much short.
const SLACK_NS: u64 = NS_PER_S / 20;

#[derive(Debug, Clone, Copy)]
pub struct Plan {
    pub satellites: usize,
    /// Unset: 4 minutes, or if the gaps allow no trace that long, the length that keeps the most data.
    pub length_ns: Option<u64>,
    /// Rescales all traces by one factor, so that the training traces have this mean.
    pub mean_mbps: Option<f64>,
    /// The share of the traces, taken from the end of the log, that form the test set.
    pub test_share: f64,
}

impl Default for Plan {
    fn default() -> Self {
        Self { satellites: 4, length_ns: None, mean_mbps: None, test_share: 8.0 / 48.0 }
    }
}

#[derive(Debug)]
pub struct Multiplexed {
    pub train: Vec<Trace>,
    pub test: Vec<Trace>,
    pub length_ns: u64,
    pub scale: f64,
}

/// An unbroken part of one of the logs.
#[derive(Clone, Copy)]
struct Stretch<'a> {
    log: &'a Network,
    from_ns: u64,
    to_ns: u64,
}

impl Stretch<'_> {
    /// With the slack that a piece is allowed.
    fn room_ns(&self) -> u64 {
        self.to_ns - self.from_ns + SLACK_NS
    }

    fn pieces(self, length_ns: u64) -> impl Iterator<Item = Self> {
        let starts = (0..self.room_ns() / length_ns).map(move |piece| self.from_ns + piece * length_ns);
        starts.map(move |from_ns| Self { from_ns, to_ns: self.to_ns.min(from_ns + length_ns), ..self })
    }

    fn satellite(&self, index: usize) -> Satellite {
        let link = &self.log.trace.satellites[0];
        let kept = link.channels.iter().filter(|(channel, _)| **channel != Channel::UplinkMbps);
        Satellite {
            id: index.to_string(),
            downlink_mbps: link.downlink_mbps.slice(self.from_ns, self.to_ns),
            channels: kept
                .map(|(&channel, series)| (channel, series.slice(self.from_ns, self.to_ns)))
                .collect(),
        }
    }
}

fn stretches(log: &Network) -> Result<Vec<Stretch<'_>>> {
    let [link] = log.trace.satellites.as_slice() else {
        let cause = format!("it holds {} links, and multiplexing takes one", log.trace.satellites.len());
        return Err(Error::new(cause, "pick one with --column"));
    };
    let unbroken =
        link.downlink_mbps.combine(&crate::Series::mask(log.gaps_ns.iter().copied()), |rate, gap| {
            if gap == 1.0 { f64::NAN } else { rate }
        });
    let mut stretches = Vec::new();
    for (mut start, end) in unbroken.stretches(log.trace.duration_ns, |rate| !rate.is_nan()) {
        // A gap that the reader closed has no length, but still parts its neighbours.
        for &(cut, _) in &log.gaps_ns {
            if start < cut && cut < end {
                stretches.push(Stretch { log, from_ns: start, to_ns: cut });
                start = cut;
            }
        }
        stretches.push(Stretch { log, from_ns: start, to_ns: end });
    }
    Ok(stretches)
}

fn choose_length(stretches: &[Stretch<'_>], plan: Plan) -> Result<u64> {
    let count = |length: u64| stretches.iter().map(|stretch| stretch.room_ns() / length).sum::<u64>();
    let wanted = plan.satellites as u64;
    let length_ns = plan.length_ns.unwrap_or_else(|| {
        let lengths = stretches.iter().map(|stretch| stretch.room_ns() / NS_PER_S * NS_PER_S);
        let usable = lengths.filter(|length| (10 * NS_PER_S..PAPER_LENGTH_NS).contains(length));
        let best = usable.max_by_key(|&length| (count(length) / wanted * length, length));
        best.filter(|_| count(PAPER_LENGTH_NS) < wanted).unwrap_or(PAPER_LENGTH_NS)
    });
    if length_ns < NS_PER_S {
        return Err(Error::new("a piece lasts at least 1 s", "give a longer --length"));
    }
    if count(length_ns) < wanted {
        let longest = stretches.iter().map(|stretch| stretch.to_ns - stretch.from_ns).max().unwrap_or(0);
        let cause = format!(
            "it has fewer than {wanted} pieces of {} s with no gap (the longest stretch is {:.0} s)",
            seconds(length_ns),
            seconds(longest)
        );
        return Err(Error::new(cause, "give a shorter --length or fewer --satellites"));
    }
    Ok(length_ns)
}

/// Whole traces from `pieces`; those left over are dropped.
fn assemble(pieces: &[Stretch<'_>], satellites: usize, length_ns: u64) -> Vec<Trace> {
    let trace = |group: &[Stretch<'_>]| Trace {
        modelled: group.iter().find_map(|piece| piece.log.trace.modelled.clone()),
        ..Trace::new(
            length_ns,
            group.iter().enumerate().map(|(index, piece)| piece.satellite(index)).collect(),
        )
    };
    pieces.chunks_exact(satellites).map(trace).collect()
}

/// Every satellite is one unbroken piece of a log, and no piece is used twice. The last logs make the test set, and
/// none is in both sets.
///
/// The uplink is left out, as in the paper: scaled down with the rest, it would starve acknowledgements.
pub fn multiplex_logs(logs: &[Network], plan: Plan) -> Result<Multiplexed> {
    let stretches = logs.iter().map(stretches).collect::<Result<Vec<_>>>()?.concat();
    let length_ns = choose_length(&stretches, plan)?;
    let pieces: Vec<Stretch<'_>> = stretches.iter().flat_map(|stretch| stretch.pieces(length_ns)).collect();
    let traces = pieces.len() / plan.satellites;
    let mut parted = (traces - (traces as f64 * plan.test_share).round() as usize).max(1) * plan.satellites;
    while logs.len() > 1
        && pieces.get(parted).is_some_and(|next| std::ptr::eq(next.log, pieces[parted - 1].log))
    {
        parted += 1;
    }
    let (train, test) = pieces.split_at(parted);
    let [mut train, mut test] = [train, test].map(|pieces| assemble(pieces, plan.satellites, length_ns));
    let means =
        train.iter().flat_map(|trace| &trace.satellites).filter_map(|s| s.downlink_mbps.mean(length_ns));
    let mean = means.sum::<f64>() / (train.len() * plan.satellites) as f64;
    let scale = match plan.mean_mbps {
        Some(_) if mean == 0.0 => return Err(Error::new("every rate is 0", "leave out --mean")),
        Some(wanted) => wanted / mean,
        None => 1.0,
    };
    train.iter_mut().chain(&mut test).try_for_each(|trace| trace.scale(scale))?;
    Ok(Multiplexed { train, test, length_ns, scale })
}
