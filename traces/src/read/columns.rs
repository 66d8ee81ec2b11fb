//! What each column of a table means, from its header.

use super::Options;
use crate::output::plain_text;
use crate::units::rate_unit;
use crate::{Channel, Error, Result};

const TIME: &str = "time timestamp ts t datetime date epoch unixtime seconds second sec elapsed utc";
const SATELLITE: &str = "satellite sat satid link norad";
const RATE: &str =
    "rate throughput bandwidth bw bitrate capacity goodput tput thr download downlink down dl rx";
const UPLINK: &str = "upload uplink up ul tx";
const NOT_RATE: &str = "retr retransmit retransmits retransmissions retransmission retries cwnd rwnd wnd rtt rttvar \
    srtt ping latency delay jitter loss lost drop drops dropped error errors packets packet datagrams bytes transfer \
    size count index idx row seq sequence id unnamed lat latitude lon lng long longitude alt altitude height position \
    pos gps heading bearing velocity kmh mph km distance range elevation azimuth snr sinr rssi rsrp rsrq cqi signal \
    db dbm deg degrees percent pct ms temperature temp humidity pressure weather rain wind power obstructed \
    obstruction status state note notes comment comments label name city location host server protocol duration \
    interval mtu pmtu omitted sender direction";

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Role {
    Ignored,
    Time,
    /// Names the satellite of each row of a long table.
    SatelliteName,
    /// A series of satellite `id`, or of the row's satellite in a long table.
    Value {
        id: String,
        channel: Option<Channel>,
        factor: f64,
    },
}

pub(super) struct Layout {
    pub roles: Vec<Role>,
    pub time_unit_ns: Option<i64>,
    pub is_long: bool,
    /// Every column is the time, a satellite or one of its channels.
    pub is_native: bool,
    pub notes: Vec<String>,
}

/// The words of a name, split at punctuation and at `camelCase`, in lower case.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    for letter in name.chars() {
        if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

fn mentions(name: &str, list: &str) -> bool {
    words(name).iter().any(|word| list.split_whitespace().any(|known| known == word))
}

pub(super) fn is_time_name(name: &str) -> bool {
    mentions(name, TIME) && unit_mbps(name).is_none()
}

/// The rate unit in a name such as `down_kbps`, `Rate (Mbit/s)` or `bits_per_second`.
fn unit_mbps(name: &str) -> Option<f64> {
    let name = name
        .replace("_per_second", "/s")
        .replace("_per_sec", "/s")
        .replace("_per_s", "/s")
        .replace("_s", "/s");
    let tokens = name.split(|c: char| !c.is_alphanumeric() && c != '/');
    let is_per_second =
        |token: &&str| ["/s", "/sec", "ps", "bit"].iter().any(|end| token.to_lowercase().ends_with(end));
    let camel = |token: &str| {
        token.char_indices().filter(|(_, c)| c.is_uppercase()).find_map(|(at, _)| rate_unit(&token[at..]))
    };
    tokens.filter(is_per_second).find_map(|token| rate_unit(token).or_else(|| camel(token)))
}

/// Names such as `packet loss rate` mention a rate without being one.
fn is_rate_name(name: &str) -> bool {
    unit_mbps(name).is_some() || (mentions(name, RATE) || mentions(name, UPLINK)) && !is_other_name(name)
}

fn is_other_name(name: &str) -> bool {
    let is_measure = mentions(name, NOT_RATE) && !mentions(name, SATELLITE);
    unit_mbps(name).is_none()
        && (name.is_empty() || name.contains('%') || is_measure || mentions(name, TIME) && name.len() > 1)
}

fn find(names: &[String], wanted: &str) -> Result<usize> {
    let exact = names.iter().position(|name| name == wanted);
    exact.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(wanted))).ok_or_else(|| {
        let known: Vec<String> = names.iter().take(20).map(|name| format!("{name:?}")).collect();
        Error::new(format!("there is no column {wanted:?}"), format!("choose from {}", known.join(", ")))
    })
}

/// The time column: one called `time`, else the first whose name speaks of time, else an unnamed first one.
pub(super) fn time_column(names: &[String], options: &Options) -> Option<usize> {
    if let Some(wanted) = &options.time_column {
        return find(names, wanted).ok();
    }
    let exact = names.iter().position(|name| name.eq_ignore_ascii_case("time"));
    let named = || names.iter().position(|name| is_time_name(name) && (name.len() > 1 || *name == names[0]));
    let unnamed =
        || names.first().is_some_and(|first| first.is_empty() || first == "Unnamed: 0").then_some(0);
    exact.or_else(named).or_else(unnamed).filter(|_| names.iter().skip(1).any(|name| !name.is_empty()))
}

fn time_unit_ns(name: &str) -> Option<i64> {
    let units = [
        ("ns", 1),
        ("us µs", 1_000),
        ("ms millis milliseconds msec", 1_000_000),
        ("min minutes", 60_000_000_000),
    ];
    units.into_iter().find(|(spellings, _)| mentions(name, spellings)).map(|unit| unit.1)
}

fn channel_named(suffix: &str) -> Option<Channel> {
    Channel::ALL.into_iter().find(|channel| channel.suffix().eq_ignore_ascii_case(suffix))
}

pub(super) fn layout(names: &[String], time: usize, options: &Options) -> Result<Layout> {
    let names: Vec<String> = names.iter().map(|name| plain_text(name).to_owned()).collect();
    let mut index_of = std::collections::HashMap::new();
    for (index, name) in names.iter().enumerate() {
        if name.chars().any(char::is_control) {
            return Err(Error::new(format!("the column name {name:?} has a control character"), "rename it"));
        }
        if index_of.insert(name.as_str(), index).is_some() && !name.is_empty() {
            return Err(Error::new(format!("two columns are called {name:?}"), "give each its own name"));
        }
    }
    let owner = |index: usize| {
        let (id, suffix) = names[index].rsplit_once(':')?;
        Some((*index_of.get(id)?, channel_named(suffix)?))
    };
    let names_satellite = |name: &String| {
        let words = words(name);
        let is_part = |word: &String| mentions(word, SATELLITE) || word == "id" || word == "name";
        !words.is_empty()
            && words.iter().all(is_part)
            && (mentions(name, SATELLITE) || name.eq_ignore_ascii_case("id"))
    };
    let others: Vec<usize> =
        (0..names.len()).filter(|&index| index != time && owner(index).is_none()).collect();
    let named_rates: Vec<usize> =
        others.iter().copied().filter(|&index| is_rate_name(&names[index])).collect();
    let is_id = |index: &usize| names[*index].eq_ignore_ascii_case("id");
    let long = (others.iter().copied())
        .filter(|&index| names_satellite(&names[index]))
        .min_by_key(is_id)
        .filter(|index| {
            !is_id(index)
                && (!named_rates.is_empty()
                    || others.len() == 2 && !is_other_name(&names[others[1]]) && *index == others[0])
        });

    let mut rates: Vec<usize> = if !options.columns.is_empty() {
        options.columns.iter().map(|wanted| find(&names, wanted)).collect::<Result<_>>()?
    } else if !named_rates.is_empty() {
        named_rates
    } else {
        others.iter().copied().filter(|&index| Some(index) != long && !is_other_name(&names[index])).collect()
    };
    rates.retain(|&index| index != time && Some(index) != long);
    // One download and one upload column are the two directions of one link.
    let is_uplink = |index: usize| mentions(&names[index], UPLINK);
    let uplink = match rates[..] {
        [a, b] if is_uplink(a) != is_uplink(b) => Some(rates.remove(usize::from(is_uplink(b)))),
        _ => None,
    };
    if rates.is_empty() {
        return Err(Error::new("no column looks like a rate", "name one with --column"));
    }
    if long.is_some() && rates.len() > 1 {
        let cause = format!("{:?} and {:?} could both be the rate", names[rates[0]], names[rates[1]]);
        return Err(Error::new(cause, "pick one with --column"));
    }

    let factor = |index: usize| options.unit_mbps.or_else(|| unit_mbps(&names[index])).unwrap_or(1.0);
    let value = |of: usize, channel, factor| Role::Value { id: names[of].clone(), channel, factor };
    let mut roles = vec![Role::Ignored; names.len()];
    rates.iter().for_each(|&index| roles[index] = value(index, None, factor(index)));
    for index in 0..names.len() {
        let own_channel = channel_named(&names[index]).filter(|_| long.is_some() && index != rates[0]);
        roles[index] = match (owner(index), own_channel) {
            _ if index == time => Role::Time,
            _ if Some(index) == long => Role::SatelliteName,
            _ if Some(index) == uplink => value(rates[0], Some(Channel::UplinkMbps), factor(index)),
            (Some((of, channel)), _) if matches!(roles[of], Role::Value { channel: None, .. }) => {
                value(of, Some(channel), if channel == Channel::UplinkMbps { factor(of) } else { 1.0 })
            }
            (_, Some(channel)) => value(rates[0], Some(channel), 1.0),
            _ => continue,
        };
    }
    let is_left_out = |index: &usize| roles[*index] == Role::Ignored && !names[*index].is_empty();
    let left_out: Vec<String> =
        (0..names.len()).filter(is_left_out).map(|index| format!("{:?}", names[index])).collect();
    let mut notes = Vec::new();
    if !left_out.is_empty() && options.columns.is_empty() {
        notes.push(format!("not read as rates: {} (--column picks the rates)", left_out.join(", ")));
    }
    Ok(Layout {
        roles,
        time_unit_ns: time_unit_ns(&names[time]),
        is_long: long.is_some(),
        is_native: long.is_none()
            && left_out.is_empty()
            && !rates.iter().any(|&index| is_rate_name(&names[index])),
        notes,
    })
}
