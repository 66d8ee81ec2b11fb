//! Showing on standard error how a run is going.

use std::fmt::Write;
use std::io::IsTerminal;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{MultiProgress, ProgressBar, ProgressState, ProgressStyle};
use leo_player::Event;
use leo_report::table::printable;
use leo_run::{Observer, RunSettings, Who};

use crate::{interrupt, output};

/// With more sessions than this, a live view would not fit a terminal.
const MOST_LIVE: usize = 20;
const REDRAW: Duration = Duration::from_millis(100);
const BUFFER_CELLS: usize = 12;

/// Shows notes, and hears Ctrl-C. The other observers add to it.
pub struct Notes;

impl Observer for Notes {
    fn note(&self, about: &str, note: &str) {
        output::note(about, [note]);
    }

    fn is_interrupted(&self) -> bool {
        interrupt::has_come()
    }
}

/// A bar that grows with each of a grid's runs.
pub struct GridBar(pub ProgressBar);

impl Observer for GridBar {
    fn note(&self, about: &str, note: &str) {
        self.0.suspend(|| Notes.note(about, note));
    }

    fn stored(&self, experiment: &str) {
        self.0.set_message(printable(experiment));
        self.0.inc(1);
    }

    fn is_interrupted(&self) -> bool {
        Notes.is_interrupted()
    }
}

/// One session's line in the live view.
struct Line {
    who: Who,
    bar: ProgressBar,
    stall_s: f64,
}

/// The buffer as it drains until `dry`, a cell for each second, and then the stall.
fn line_style(dry: Option<Instant>) -> ProgressStyle {
    let buffer = move |state: &ProgressState, out: &mut dyn Write| {
        let now = Instant::now();
        let _ = match dry {
            _ if Some(state.pos()) == state.len() => write!(out, "done"),
            None => write!(out, "starting"),
            Some(dry) if dry < now => write!(out, "STALLED {:.1} s", (now - dry).as_secs_f64()),
            Some(dry) => {
                let left_s = (dry - now).as_secs_f64();
                write!(out, "{left_s:4.1} s {}", "#".repeat((left_s.ceil() as usize).min(BUFFER_CELLS)))
            }
        };
    };
    let style = ProgressStyle::with_template("{prefix}{pos:>3}/{len} {msg}  {buffer}");
    style.expect("the template is valid").with_key("buffer", buffer)
}

enum View {
    Nothing,
    /// A line for each chunk.
    Scrolling,
    /// A line for each session, which changes in place.
    Live(Mutex<Vec<Line>>),
}

/// Follows real players.
pub struct Players<'a> {
    run: &'a RunSettings,
    view: View,
}

impl<'a> Players<'a> {
    /// A live view needs a terminal with room for it.
    pub fn new(run: &'a RunSettings, is_quiet: bool, is_live: bool) -> Self {
        let fits = run.policies.len() * run.crowd.users * run.crowd.sessions <= MOST_LIVE;
        let view = match is_live && fits && std::io::stderr().is_terminal() {
            _ if is_quiet => View::Nothing,
            true => View::Live(Mutex::default()),
            false => View::Scrolling,
        };
        Self { run, view }
    }

    /// Whatever tells a session from the run's others.
    fn label(&self, who: Who) -> String {
        let width = self.run.policies.iter().map(|name| name.to_string().len()).max().unwrap_or(0);
        let policy = if self.run.policies.len() > 1 {
            format!("{:width$} ", who.policy.to_string())
        } else {
            String::new()
        };
        let user =
            if self.run.crowd.users > 1 { format!("user {:<3} ", who.terminal) } else { String::new() };
        policy + &user
    }

    fn lines(&self, chunks: usize) -> Vec<Line> {
        let (screen, crowd) = (MultiProgress::new(), self.run.crowd);
        let mut lines = Vec::new();
        for &policy in &self.run.policies {
            for seat in 0..crowd.users * crowd.sessions {
                let who = Who { policy, terminal: seat / crowd.sessions, session: seat % crowd.sessions };
                let bar = screen.add(ProgressBar::new(chunks as u64).with_style(line_style(None)));
                bar.set_prefix(self.label(who));
                bar.enable_steady_tick(REDRAW);
                lines.push(Line { who, bar, stall_s: 0.0 });
            }
        }
        lines
    }
}

fn describe(event: &Event<'_>) -> String {
    match event {
        Event::Chunk { number, of, record } => format!(
            "chunk {number:>2}/{of}  satellite {:<4} {:>5} kbit/s  download {:5.2} s  buffer {:4.1} s{}",
            record.satellite,
            record.bitrate_kbps,
            record.download_s,
            record.buffer_s,
            if record.stall_s > 0.0 { format!("  stall {:.2} s", record.stall_s) } else { String::new() }
        ),
        Event::Retry { number, cause } => format!("chunk {number:>2} is asked for again: {cause}"),
    }
}

impl Line {
    fn update(&mut self, event: &Event<'_>) {
        let Event::Chunk { number, record, .. } = event else { return };
        self.stall_s += record.stall_s;
        let (satellite, kbps) = (printable(&record.satellite), record.bitrate_kbps);
        self.bar.set_style(line_style(Some(Instant::now() + Duration::from_secs_f64(record.buffer_s))));
        self.bar.set_message(format!("sat {satellite:<4} {kbps:>4} kbit/s  stalls {:4.1} s", self.stall_s));
        self.bar.set_position(*number as u64);
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.bar.abandon();
    }
}

impl Observer for Players<'_> {
    fn note(&self, about: &str, note: &str) {
        Notes.note(about, note);
    }

    fn streaming(&self, trace: &str, chunks: usize, satellites: usize) {
        if !matches!(self.view, View::Nothing) {
            self.note(trace, &format!("streaming {chunks} chunks over {satellites} satellites"));
        }
        if let View::Live(lines) = &self.view {
            *lines.lock().unwrap_or_else(PoisonError::into_inner) = self.lines(chunks);
        }
    }

    fn played(&self, who: Who, event: &Event<'_>) {
        match &self.view {
            View::Nothing => {}
            View::Scrolling => output::tell(printable(&(self.label(who) + &describe(event)))),
            View::Live(lines) => {
                let mut lines = lines.lock().unwrap_or_else(PoisonError::into_inner);
                lines.iter_mut().filter(|line| line.who == who).for_each(|line| line.update(event));
            }
        }
    }

    fn is_interrupted(&self) -> bool {
        Notes.is_interrupted()
    }
}
