//! Cutting a single-link log into simultaneous satellites, as the paper does with its Starlink log.

use crate::read::Loaded;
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

/// Every satellite is one unbroken piece of the log, and no piece is used twice.
///
/// The uplink is left out, as in the paper: scaled down with the rest, it would starve acknowledgements.
pub fn multiplex(log: &Loaded, plan: Plan) -> Result<Multiplexed> {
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
                stretches.push((start, cut));
                start = cut;
            }
        }
        stretches.push((start, end));
    }
    let count =
        |length: u64| stretches.iter().map(|(start, end)| (end - start + SLACK_NS) / length).sum::<u64>();
    let wanted = plan.satellites as u64;
    let length_ns = plan.length_ns.unwrap_or_else(|| {
        let lengths = stretches.iter().map(|(start, end)| (end - start + SLACK_NS) / NS_PER_S * NS_PER_S);
        let usable = lengths.filter(|length| (10 * NS_PER_S..PAPER_LENGTH_NS).contains(length));
        let best = usable.max_by_key(|&length| (count(length) / wanted * length, length));
        best.filter(|_| count(PAPER_LENGTH_NS) < wanted).unwrap_or(PAPER_LENGTH_NS)
    });
    if length_ns < NS_PER_S {
        return Err(Error::new("a piece lasts at least 1 s", "give a longer --length"));
    }
    if count(length_ns) < wanted {
        let longest = stretches.iter().map(|(start, end)| end - start).max().unwrap_or(0);
        let cause = format!(
            "it has fewer than {wanted} pieces of {} s with no gap (the longest stretch is {:.0} s)",
            seconds(length_ns),
            seconds(longest)
        );
        return Err(Error::new(cause, "give a shorter --length or fewer --satellites"));
    }
    let pieces: Vec<(u64, u64)> = (stretches.iter())
        .flat_map(|&(start, end)| {
            let starts =
                (0..(end - start + SLACK_NS) / length_ns).map(move |piece| start + piece * length_ns);
            starts.map(move |from| (from, end.min(from + length_ns)))
        })
        .collect();
    let cut = |(index, &(from, to)): (usize, &(u64, u64))| Satellite {
        id: index.to_string(),
        downlink_mbps: link.downlink_mbps.slice(from, to),
        channels: link
            .channels
            .iter()
            .filter(|(channel, _)| **channel != Channel::UplinkMbps)
            .map(|(&channel, series)| (channel, series.slice(from, to)))
            .collect(),
    };
    let mut train: Vec<Trace> = (pieces.chunks_exact(plan.satellites))
        .map(|group| Trace {
            modelled: log.trace.modelled.clone(),
            ..Trace::new(length_ns, group.iter().enumerate().map(cut).collect())
        })
        .collect();
    let kept = (train.len() - (train.len() as f64 * plan.test_share).round() as usize).max(1);
    let means = train[..kept]
        .iter()
        .flat_map(|trace| &trace.satellites)
        .filter_map(|s| s.downlink_mbps.mean(length_ns));
    let mean = means.sum::<f64>() / (kept * plan.satellites) as f64;
    let scale = match plan.mean_mbps {
        Some(_) if mean == 0.0 => return Err(Error::new("every rate is 0", "leave out --mean")),
        Some(wanted) => wanted / mean,
        None => 1.0,
    };
    train.iter_mut().try_for_each(|trace| trace.scale(scale))?;
    let test = train.split_off(kept);
    Ok(Multiplexed { train, test, length_ns, scale })
}
