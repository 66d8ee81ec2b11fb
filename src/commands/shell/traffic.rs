//! Asking the lab what its link offered and carried, while the program runs, so that a killed lab loses little.

use std::ffi::OsString;
use std::time::{Duration, Instant};

use anyhow::Result;
use leo_daemon::LabSettings;
use leo_report::{LinkReport, TraceRecord};

use crate::args::LabArgs;

const EVERY: Duration = Duration::from_secs(1);
/// The program's last packets get this long to leave the terminal.
const DRAIN: Duration = Duration::from_secs(1);

pub struct Recorder {
    lab: LabArgs,
    traffic: LinkReport,
    due: Instant,
    /// Why the last sample failed, if it did.
    failure: Option<anyhow::Error>,
}

impl Recorder {
    /// The trace's hash is worked out only if it `is_kept`.
    pub fn start(settings: LabSettings, command: &[OsString], is_kept: bool) -> Result<Self> {
        let sha256 = if is_kept { settings.directions.sha256(&settings.trace) } else { String::new() };
        let trace = TraceRecord {
            name: settings.trace_name,
            sha256,
            modelled: settings.trace.modelled,
            capacities: None,
        };
        let words = command.iter().map(|word| word.to_string_lossy().into_owned()).collect();
        let traffic = LinkReport::new(words, trace, Default::default());
        let mut recorder =
            Self { lab: LabArgs { name: settings.name }, traffic, due: Instant::now(), failure: None };
        recorder.sample_if_due();
        recorder.failure.take().map_or(Ok(recorder), Err)
    }

    fn sample(&mut self) {
        let history = &mut self.traffic.history;
        let later = self.lab.ask(Some(0), async |daemon| daemon.history(history.finished()).await);
        self.failure = later.map(|later| history.extend(later)).err();
    }

    pub fn sample_if_due(&mut self) {
        if Instant::now() >= self.due {
            self.sample();
            self.due = Instant::now().max(self.due) + EVERY;
        }
    }

    pub fn finish(mut self) -> LinkReport {
        let deadline = Instant::now() + DRAIN;
        self.sample();
        while self.failure.is_none() && self.traffic.history.up.queued > 0 && Instant::now() < deadline {
            std::thread::sleep(DRAIN / 200);
            self.sample();
        }
        if self.failure.is_some() {
            let warning = "the lab ended before the program did, so these figures may lack its last second";
            self.traffic.history.warnings.push(warning.into());
        }
        self.traffic
    }
}
