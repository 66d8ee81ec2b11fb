//! Results go to standard output, and everything else to standard error. A closed pipe is no error.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use indicatif::{ProgressBar, ProgressStyle};
use leo_traces::Network;
use leo_traces::output::printable_lines;
use serde::Serialize;

pub fn tell(message: impl Display) {
    let _ = io::stderr().write_all(printable_lines(&format!("{message}\n")).as_bytes());
}

pub fn note(about: &str, notes: impl IntoIterator<Item = impl Display>) {
    notes.into_iter().for_each(|note| tell(leo_report::table::printable(&format!("note: {about}: {note}"))));
}

pub fn warn(warnings: &[impl Display]) {
    for warning in warnings {
        let lines: Vec<String> = warning.to_string().lines().map(leo_report::table::printable).collect();
        tell(format_args!("warning: {}", lines.join("\n    ")));
    }
}

/// Shows what was assumed about a trace, and what is in doubt.
pub fn about_trace(network: &Network) {
    note(&network.name, &network.notes);
    warn(&network.warnings());
}

pub fn write(fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    // A writer of CSV wraps the error, and shows it as its own text.
    let closed = io::Error::from(nix::Error::EPIPE).to_string();
    match fill(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.to_string() != closed => anyhow::bail!("cannot write the output: {error}"),
        _ => Ok(()),
    }
}

pub fn print(text: impl Display) -> anyhow::Result<()> {
    write(|out| write!(out, "{text}"))
}

pub fn print_json(value: &impl Serialize) -> anyhow::Result<()> {
    print(serde_json::to_string_pretty(value)? + "\n")
}

/// A progress bar on standard error, if that is a terminal.
pub fn progress(total: u64, quiet: bool) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {eta} left  {msg}")
        .expect("the template is valid");
    if quiet { ProgressBar::hidden() } else { ProgressBar::new(total).with_style(style) }
}
