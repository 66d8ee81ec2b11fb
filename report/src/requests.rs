//! The origin's log of requests: as a table, as a file, and as the reason why it holds no session.

use std::collections::BTreeSet;
use std::io::{self, Write};

use leo_api::{LoggedRequest, Manifests};
use leo_traces::output::spreadsheet_text;

use crate::table::{aligned, printable};

const NAMED_URLS: usize = 3;

fn path_of(request: &LoggedRequest) -> &str {
    request.url.split('?').next().unwrap_or("")
}

/// The URL without its CMCD, which has a column of its own.
fn short_url(request: &LoggedRequest) -> String {
    let query = request.url.split_once('?').map_or("", |(_, query)| query);
    let kept: Vec<&str> =
        query.split('&').filter(|pair| !pair.is_empty() && !pair.starts_with("CMCD=")).collect();
    let method = if request.method == "GET" { String::new() } else { format!("{} ", request.method) };
    format!("{method}{}{}{}", path_of(request), if kept.is_empty() { "" } else { "?" }, kept.join("&"))
}

pub fn table(requests: &[LoggedRequest]) -> String {
    let or_dash = |text: Option<String>| text.unwrap_or("-".into());
    let row = |request: &LoggedRequest| {
        [
            short_url(request),
            format!("{:.3}", request.time_s),
            request.terminal.to_string(),
            or_dash(request.range.clone()),
            request.status.to_string(),
            if request.bytes == request.length {
                request.bytes.to_string()
            } else {
                format!("{} of {}", request.bytes, request.length)
            },
            or_dash(request.duration_s.map(|duration_s| format!("{duration_s:.3}"))),
            request.satellite.clone(),
            or_dash(request.kind.clone()),
        ]
    };
    let header = ["URL", "time s", "terminal", "range", "status", "bytes", "duration s", "satellite", "kind"];
    let cmcds =
        ["CMCD"].into_iter().chain(requests.iter().map(|request| request.cmcd.as_deref().unwrap_or("-")));
    let width = |lines: &str| lines.lines().map(|line| line.chars().count()).max().unwrap_or(0);
    let lines = aligned(header, requests.iter().map(row));
    let width = width(&lines);
    lines.lines().zip(cmcds).map(|(line, cmcd)| format!("{line:width$}  {}\n", printable(cmcd))).collect()
}

pub fn write_csv(requests: &[LoggedRequest], out: &mut dyn Write) -> io::Result<()> {
    let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    table.write_record(
        "time_s,terminal,method,url,range,status,length,bytes,duration_s,satellite,kind,cmcd".split(','),
    )?;
    for request in requests {
        let [range, kind, cmcd] = [&request.range, &request.kind, &request.cmcd]
            .map(|text| spreadsheet_text(text.as_deref().unwrap_or("")));
        let [method, url, satellite] =
            [&request.method, &request.url, &request.satellite].map(|text| spreadsheet_text(text));
        let sizes = (request.status, request.length, request.bytes, request.duration_s);
        table.serialize((
            request.time_s,
            request.terminal,
            method,
            url,
            range,
            sizes,
            satellite,
            kind,
            cmcd,
        ))?;
    }
    table.flush()
}

/// How many `requests` there are, and the first few of their paths.
fn sample<'a>(requests: impl Iterator<Item = &'a LoggedRequest>) -> Option<String> {
    let (mut seen, mut first, mut count) = (BTreeSet::new(), Vec::new(), 0);
    for request in requests {
        count += 1;
        if first.len() < NAMED_URLS && seen.insert(path_of(request)) {
            first.push(printable(path_of(request)));
        }
    }
    (count > 0).then(|| format!("{count} ({})", first.join(", ")))
}

/// What was asked for, and why none of it made a session.
pub fn why_no_session(requests: &[LoggedRequest], manifests: &Manifests) -> String {
    let mut lines = vec!["the origin has delivered no segment of its video".to_owned()];
    let is_served = |request: &LoggedRequest| request.status < 400 && request.method == "GET";
    let of_kind = |kind: Option<&'static str>| {
        sample(requests.iter().filter(move |request| is_served(request) && request.kind.as_deref() == kind))
    };
    let groups = [
        ("manifests", of_kind(Some("manifest"))),
        ("segments of video, none of which has come whole", of_kind(Some("video"))),
        ("segments of sound, which make no session alone", of_kind(Some("audio"))),
        ("files that no manifest lists as a segment", of_kind(None)),
        ("what the origin lacks or refuses", sample(requests.iter().filter(|request| request.status >= 400))),
        (
            "headers alone",
            sample(requests.iter().filter(|request| request.status < 400 && request.method != "GET")),
        ),
    ];
    lines.extend(
        groups.into_iter().filter_map(|(what, sample)| Some(format!("  requests for {what}: {}", sample?))),
    );
    lines.extend(manifests.faults.iter().map(|fault| format!("  it cannot read {}", printable(fault))));
    let url = format!("http://ground{}", printable(manifests.paths.first().map_or("/", String::as_str)));
    lines.push(match requests {
        [] => format!(
            "  no terminal has asked it for anything; run a player on {url} with `leo-netem exec` first"
        ),
        _ => "  `leo-netem results --requests` lists every request".into(),
    });
    lines.join("\n")
}
