//! The tables that particular tools write. To add a tool, add a row to [`TOOLS`].

use super::Repeats;
use super::clock::Stamp;
use super::roles::{Heading, Role};
use crate::{Error, Result};

pub(super) struct Tool {
    pub format: &'static str,
    /// A header is the tool's if it has the first of these names, and any of the others.
    signature: &'static [&'static str],
    /// Columns that have a role, each with a name that says what it holds. Besides them, only times are read.
    meanings: &'static [(&'static str, &'static str)],
    /// The names of the first columns, if these cells are a row of the tool's under no header.
    names_of: fn(&[String]) -> Option<Vec<&'static str>>,
    /// The warning for a tool that logs traffic, and not capacity.
    pub traffic_caveat: Option<&'static str>,
    /// What to do with rows of one time, unless a flag says.
    pub repeats: Option<Repeats>,
}

const PLAIN: Tool = Tool {
    format: "",
    signature: &[],
    meanings: &[],
    names_of: |_| None,
    traffic_caveat: None,
    repeats: None,
};

pub(super) const DISH: &str = "starlink-grpc-tools";

static TOOLS: [Tool; 4] = [
    Tool {
        format: DISH,
        signature: &["downlink_throughput_bps", "pop_ping_drop_rate", "pop_ping_latency_ms"],
        meanings: &[
            ("downlink_throughput_bps", "downlink bit/s"),
            ("uplink_throughput_bps", "uplink bit/s"),
            ("pop_ping_drop_rate", "ping loss fraction"),
            ("pop_ping_latency_ms", "ping ms"),
        ],
        names_of: dish_names,
        traffic_caveat: Some(
            "a dish logs the traffic that it carried, which is not capacity unless the link was kept full; \
            --rate sets a capacity and keeps its delay, loss and outages",
        ),
        ..PLAIN
    },
    Tool {
        format: "ookla",
        signature: &["download bytes", "share url", "server id", "idle latency"],
        meanings: &[
            ("download", "downlink B/s"),
            ("upload", "uplink B/s"),
            ("latency", "ping ms"),
            ("idle latency", "ping ms"),
            ("packet loss", "ping loss percent"),
        ],
        names_of: ookla_names,
        ..PLAIN
    },
    Tool {
        format: "g-nettrack",
        signature: &["dl_bitrate", "ul_bitrate"],
        meanings: &[
            ("dl_bitrate", "downlink kbit/s"),
            ("ul_bitrate", "uplink kbit/s"),
            ("pingavg", "ping ms"),
            ("pingloss", "ping loss percent"),
        ],
        traffic_caveat: Some(
            "G-NetTrack logs the traffic that a phone carried, which is not capacity unless a download kept the link full; \
            --rate sets a capacity",
        ),
        repeats: Some(Repeats::Mean),
        ..PLAIN
    },
    // The 3G logs of Riiser et al. and the 4G logs of van der Hooft et al.
    Tool { format: "commute log", names_of: commute_names, ..PLAIN },
];

/// `dish_grpc_text.py` prints no header unless it is asked to. Its other modes add columns after those of `status`.
fn dish_names(cells: &[String]) -> Option<Vec<&'static str>> {
    const HISTORY: &str = "datetimestamp_utc pop_ping_drop_rate pop_ping_latency_ms downlink_throughput_bps uplink_throughput_bps";
    const STATUS: &str = "datetimestamp_utc id hardware_version software_version state uptime snr seconds_to_first_nonempty_slot \
        pop_ping_drop_rate downlink_throughput_bps uplink_throughput_bps pop_ping_latency_ms";
    Stamp::whole(cells.first()?)?;
    let is_history = (8..=9).contains(&cells.len())
        && cells[1].replace(',', ".").parse().is_ok_and(|share: f64| (0.0..=1.0).contains(&share))
        && cells[6..8].iter().all(|cell| ["", "true", "false"].contains(&cell.to_lowercase().as_str()));
    let state = cells.get(4)?;
    let is_status = state == "DISH_UNREACHABLE"
        || (state == "CONNECTED" || cells[1].starts_with("ut0")) && cells.len() >= 12;
    (is_history || is_status).then(|| if is_history { HISTORY } else { STATUS }.split_whitespace().collect())
}

/// Ookla's CLI writes no time. People put one in front.
fn ookla_names(cells: &[String]) -> Option<Vec<&'static str>> {
    const NAMES: &str = "time,server name,server id,latency,jitter,packet loss,download,upload,download bytes,upload bytes,share url";
    let url = cells.iter().position(|cell| cell.contains("speedtest.net/result"))?;
    let is_timed = url == 10 && (Stamp::whole(&cells[0]).is_some() || cells[0].parse::<f64>().is_ok());
    (is_timed || url == 9).then(|| NAMES.split(',').skip(usize::from(!is_timed)).collect())
}

/// An epoch time, a clock in ms, a position, and the bytes that came in so many ms.
fn commute_names(cells: &[String]) -> Option<Vec<&'static str>> {
    let [epoch, clock, latitude, longitude, bytes, ms] = cells else { return None };
    let whole = |cell: &String| cell.parse::<u64>().ok();
    let is_angle =
        |cell: &String| cell.contains('.') && cell.parse().is_ok_and(|degrees: f64| degrees.abs() <= 180.0);
    (whole(epoch)? > 1_000_000_000
        && [clock, bytes, ms].into_iter().all(|cell| whole(cell).is_some())
        && is_angle(latitude)
        && is_angle(longitude))
    .then(|| vec!["row", "time_ms", "latitude", "longitude", "bytes", "duration_ms"])
}

/// The tool that wrote a row with no header, and the names of the row's columns.
pub(super) fn of_row(cells: &[String]) -> Option<(&'static Tool, Vec<Heading>)> {
    let (tool, names) = TOOLS.iter().find_map(|tool| Some((tool, (tool.names_of)(cells)?)))?;
    let others = (names.len() + 1..=cells.len()).map(|number| number.to_string());
    let headings = names.iter().map(|&name| name.to_owned()).chain(others).map(|name| Heading::new(&name));
    Some((tool, tool.interpret(headings.collect())))
}

/// The tool that wrote a header.
pub(super) fn of_header(headings: &[Heading]) -> Option<&'static Tool> {
    let has = |name: &&str| headings.iter().any(|heading| heading.bare.eq_ignore_ascii_case(name));
    let is_its = |(first, others): (&&str, &[&str])| has(first) && others.iter().any(has);
    TOOLS.iter().find(|tool| tool.signature.split_first().is_some_and(is_its))
}

/// Refuses a dish's statistics, each row of which sums up minutes.
pub(super) fn refuse_summaries(headings: &[Heading]) -> Result<()> {
    let has = |name: &str| headings.iter().any(|heading| heading.bare == name);
    if has("samples") && has("end_counter") && of_header(headings).is_none() {
        let cause = "it has a dish's statistics, which do not say when anything happened";
        return Err(Error::new(cause, "record with `dish_grpc_text.py -t 60 bulk_history`"));
    }
    Ok(())
}

impl Tool {
    /// Gives each column the meaning that it has for this tool.
    pub fn interpret(&self, headings: Vec<Heading>) -> Vec<Heading> {
        let interpret = |heading: Heading| match self
            .meanings
            .iter()
            .find(|known| heading.bare.eq_ignore_ascii_case(known.0))
        {
            Some((_, meaning)) => heading.meaning(meaning),
            None if self.meanings.is_empty() || matches!(heading.role(), Some(Role::Time | Role::Date)) => {
                heading
            }
            None => heading.meaning("note"),
        };
        headings.into_iter().map(interpret).collect()
    }
}
