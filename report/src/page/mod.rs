//! Results as one HTML page that needs no network and runs no script.

mod figure;
mod link;
mod policies;
mod session;

use std::collections::BTreeMap;
use std::io::{Result, Write};

use leo_policy::results::SessionResult;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::Document;
use crate::comparison::Comparison;
use crate::table::printable;
pub use link::write as write_links;

/// Past this, comparisons get tables and no figures. Sessions have as much again.
const FIGURE_BYTES: usize = 4 << 20;
const MOST_POLICIES: usize = 21;
const MOST_SESSIONS: usize = 12;
const MOST_LISTED: usize = 50;
const IN_URL: &AsciiSet = &CONTROLS.add(b'"').add(b'#').add(b'%').add(b'&').add(b'<').add(b'?');

pub(crate) fn escaped(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// Writes a figure with a link that saves it, and returns how long that is.
fn figure(out: &mut dyn Write, name: &str, svg: &str) -> Result<usize> {
    let name: String = name
        .chars()
        .take(120)
        .map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '-' })
        .collect();
    let link = format!(
        "<a download=\"{name}.svg\" href=\"data:image/svg+xml,{}\">Save as SVG</a>",
        utf8_percent_encode(svg, IN_URL)
    );
    writeln!(out, "<figure>{svg}{link}</figure>").map(|()| svg.len() + link.len())
}

fn table<'a>(
    out: &mut dyn Write,
    header: impl IntoIterator<Item = &'a str>,
    rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>,
) -> Result<()> {
    writeln!(
        out,
        "<div class=\"table\"><table><tr>{}</tr>",
        header.into_iter().map(|name| format!("<th>{name}</th>")).collect::<String>()
    )?;
    for row in rows {
        writeln!(
            out,
            "<tr>{}</tr>",
            row.into_iter().map(|cell| format!("<td>{}</td>", escaped(&cell))).collect::<String>()
        )?;
    }
    writeln!(out, "</table></div>")
}

/// A line for each comparison, which is also the link to it.
fn summary(out: &mut dyn Write, all: &[Comparison<'_>]) -> Result<()> {
    let header = ["Contents", "best policy", "its QoE", "baseline", "best over baseline"];
    writeln!(
        out,
        "<h2>Summary</h2><div class=\"table\"><table><tr><th>{}</th></tr>",
        header.join("</th><th>")
    )?;
    for (number, comparison) in all.iter().enumerate() {
        let (best, baseline) = (comparison.best(), comparison.baseline());
        let gain = best
            .over(baseline)
            .filter(|_| !std::ptr::eq(best, baseline))
            .map_or("-".into(), |gain| gain.text(true));
        let cells = [&best.summary.policy, &best.qoe().text(false), &baseline.summary.policy, &gain];
        let link = format!("<a href=\"#c{number}\">{}</a>", escaped(&comparison.title()));
        writeln!(
            out,
            "<tr><td>{link}</td><td>{}</td></tr>",
            cells.map(|cell| escaped(cell)).join("</td><td>")
        )?;
    }
    writeln!(out, "</table></div>")
}

fn comparisons(out: &mut dyn Write, all: &[Comparison<'_>]) -> Result<()> {
    let mut bytes = 0;
    for (number, comparison) in all.iter().enumerate() {
        let (title, shown) =
            (comparison.title(), &comparison.entries[..comparison.entries.len().min(MOST_POLICIES)]);
        let open = if all.len() == 1 { " open" } else { "" };
        writeln!(
            out,
            "<details{open}><summary><h2>{}</h2></summary><div id=\"c{number}\">",
            escaped(&title)
        )?;
        let (header, rows) = comparison.table();
        table(out, header, rows)?;
        if bytes > FIGURE_BYTES {
            writeln!(out, "<p>The page has no room for more figures.</p></div></details>")?;
            continue;
        }
        if shown.iter().any(|entry| entry.sessions.len() > 1) {
            bytes += figure(out, &format!("{title} boxes"), &policies::boxes(shown)?)?;
            bytes += figure(out, &format!("{title} cdf"), &policies::distribution(shown)?)?;
        }
        bytes += figure(out, &format!("{title} terms"), &policies::terms(shown)?)?;
        writeln!(out, "</div></details>")?;
    }
    Ok(())
}

fn sessions(out: &mut dyn Write, results: &Document) -> Result<()> {
    let mut whole: Vec<&SessionResult> =
        results.sessions.iter().filter(|session| !session.chunks.is_empty()).collect();
    // Every policy's first viewer comes before anyone's second.
    whole.sort_by_key(|session| (session.user, session.session));
    let (count, mut bytes) = (whole.len(), 0);
    if count > 0 {
        writeln!(out, "<h2 id=\"sessions\">Sessions</h2>")?;
    }
    if count > MOST_SESSIONS {
        writeln!(out, "<p>Only the first of the {count} are drawn.</p>")?;
    }
    if whole.iter().take(MOST_SESSIONS).any(|session| session.chunks.len() > session::MOST_CHUNKS) {
        writeln!(out, "<p>A session is drawn up to chunk {}.</p>", session::MOST_CHUNKS)?;
    }
    for session in whole.into_iter().take(MOST_SESSIONS) {
        let title = format!("{} on {}, user {}", session.policy, session.trace, session.user);
        let (qoe, stall_s, handoffs) = (session.qoe, session.stall_s, session.handoffs);
        let latency = session
            .live
            .as_ref()
            .map_or(String::new(), |live| format!(" Mean latency {:.2} s.", live.live_latency_s));
        let ending =
            session.error.as_ref().map_or(String::new(), |error| format!(" Unfinished: {}.", escaped(error)));
        writeln!(
            out,
            "<h3>{}</h3><p>QoE {qoe:.3}, stalled {stall_s:.2} s, handoffs {handoffs}.{latency}{ending}</p>",
            escaped(&title)
        )?;
        let sky = results
            .traces
            .iter()
            .filter(|trace| trace.name == session.trace)
            .find_map(|trace| trace.capacities.as_ref());
        bytes += figure(out, &title, &session::draw(session, sky)?)?;
        if bytes > FIGURE_BYTES {
            break;
        }
    }
    Ok(())
}

impl Document {
    pub fn write_html(&self, out: &mut dyn Write) -> Result<()> {
        write(out, self)
    }
}

fn write(out: &mut dyn Write, results: &Document) -> Result<()> {
    // A grid lists a trace again for each scale and obstruction that it is played with.
    let named: BTreeMap<&str, bool> =
        results.traces.iter().map(|trace| (&*trace.name, trace.modelled.is_some())).collect();
    let (count, modelled) =
        (results.sessions.len(), named.values().filter(|&&is_modelled| is_modelled).count());
    let (source, version, traces) = (escaped(&results.source), escaped(&results.version), named.len());
    writeln!(
        out,
        "{}<p>Sessions: {count}, from <code>{source}</code> of leo-netem {version}. Traces: {traces}, of which {modelled} are modelled.",
        include_str!("page.html")
    )?;
    writeln!(
        out,
        "QoE is quality less the penalties. Intervals are 95% over traces, and differences are paired by trace.</p>"
    )?;
    let estimated =
        results.sessions.iter().any(|session| session.estimated).then_some(crate::table::ESTIMATED);
    for warning in estimated.into_iter().chain(results.warnings.iter().map(String::as_str)).take(MOST_LISTED)
    {
        writeln!(out, "<p class=\"warning\">{}</p>", escaped(warning))?;
    }
    let all = Comparison::of_results(&results.sessions);
    if all.len() > 1 {
        summary(out, &all)?;
    }
    comparisons(out, &all)?;
    sessions(out, results)?;
    let settings = serde_json::to_string_pretty(&results.settings)?;
    let lines: Vec<String> = settings.lines().take(2000).map(escaped).collect();
    writeln!(
        out,
        "<h2>Method</h2><details><summary>Settings</summary><pre>{}</pre></details>",
        lines.join("\n")
    )?;
    writeln!(out, "<details><summary>Traces (up to {MOST_LISTED}; results.json has all)</summary>")?;
    let row = |trace: &crate::TraceRecord| {
        [trace.name.clone(), trace.sha256.clone(), trace.modelled.clone().unwrap_or("no".into())]
    };
    table(out, ["trace", "SHA-256", "modelled"], results.traces.iter().take(MOST_LISTED).map(row))?;
    writeln!(out, "</details></html>")
}
