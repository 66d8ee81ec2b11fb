use std::time::Duration;

use anyhow::{Result, bail};
use leo_api::{ObservedSession, Remarks, Requests};
use leo_report::requests;
use serde_json::json;

use crate::args::{LabArgs, ResultArgs};
use crate::output;

const NOTABLE_S: f64 = 0.5;

/// Print what the origin estimates, from requests alone, of each terminal's playback
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem results --max-stall 2s")]
pub struct Results {
    /// Only this terminal's sessions
    #[arg(long, value_name = "N")]
    terminal: Option<usize>,
    /// List each request in place of the sessions; --out adds requests.csv
    #[arg(long)]
    requests: bool,
    /// Leave the sound out, so that it causes no stall
    #[arg(long)]
    no_audio: bool,
    /// Count the time that the picture froze, while the sound played on, as stall
    #[arg(long)]
    frozen_as_stall: bool,
    #[command(flatten)]
    lab: LabArgs,
    #[command(flatten)]
    results: ResultArgs,
}

/// What is unknown of a session, and how much of its video it lacks.
fn warnings_of(ObservedSession { result: record, remarks, .. }: &ObservedSession) -> Vec<String> {
    let (chunks, all) = (record.chunks.len(), remarks.video_chunks);
    let mut warnings: Vec<String> = remarks.unknown.iter().map(|doubt| doubt.message.clone()).collect();
    if warnings.is_empty() && chunks < all {
        warnings.push(format!("its figures cover {chunks} of the video's {all} chunks"));
    }
    if remarks.frozen_s >= NOTABLE_S {
        warnings.push(format!("the picture froze for {:.1} s while the sound played on", remarks.frozen_s));
    }
    warnings
        .iter()
        .map(|warning| format!("terminal {}, session {}: {warning}", record.user, record.session))
        .collect()
}

impl Results {
    fn is_wanted(&self, terminal: usize) -> bool {
        self.terminal.is_none_or(|only| only == terminal)
    }

    fn log(&self) -> Result<Requests> {
        let mut log = self.lab.ask(None, async |daemon| daemon.requests().await)?;
        log.requests.retain(|request| self.is_wanted(request.terminal));
        Ok(log)
    }

    fn why_no_session(&self) -> Result<String> {
        let manifests = self.lab.ask(None, async |daemon| daemon.manifests().await)?;
        Ok(requests::why_no_session(&self.log()?.requests, &manifests))
    }

    fn list_requests(&self) -> Result<Requests> {
        let log = self.log()?;
        if self.results.json {
            output::print_json(&log)?;
        } else {
            output::print(requests::table(&log.requests))?;
        }
        let forgotten = format!("{} earlier requests are no longer kept", log.forgotten);
        output::note("the log", (log.forgotten > 0).then_some(forgotten));
        Ok(log)
    }

    /// Writes the log, and any results with their remarks, into `--out`.
    fn save(&self, log: &Requests, results: Option<(&leo_report::Document, &[Remarks])>) -> Result<()> {
        let Some(folder) = &self.results.out else { return Ok(()) };
        let drafts = results.map(|(results, remarks)| results.drafts(remarks, folder));
        let mut drafts = drafts.transpose()?.unwrap_or_default();
        drafts.add(&folder.join("requests.csv"), |out| requests::write_csv(&log.requests, out))?;
        Ok(drafts.commit()?)
    }

    pub fn run(self) -> Result<()> {
        leo_daemon::user::User::invoking().become_for_good()?;
        self.results.check()?;
        let (status, mut observed) = self.lab.ask(None, async |daemon| {
            // A player that has just ended has its last acknowledgement still on the way.
            tokio::time::sleep(Duration::from_secs_f64(daemon.sky().await?.timing.rtt_s.min(2.0) + 0.1))
                .await;
            Ok((daemon.status().await?, daemon.sessions(!self.no_audio).await?))
        })?;
        let frozen =
            observed.iter_mut().filter(|session| self.frozen_as_stall && session.remarks.frozen_s > 0.0);
        for ObservedSession { result, remarks, .. } in frozen {
            result.record = std::mem::take(&mut result.record).with_more_stall(remarks.frozen_s);
        }
        observed.retain(|session| self.is_wanted(session.result.user));
        let log = self.requests.then(|| self.list_requests()).transpose()?;
        if observed.is_empty() {
            log.iter().try_for_each(|log| self.save(log, None))?;
            let reason = self.why_no_session()?;
            if !self.requests || self.results.has_threshold() {
                bail!(reason);
            }
            output::tell(format_args!("note: {reason}"));
            return Ok(());
        }
        let warnings = status.warnings.into_iter().chain(observed.iter().flat_map(warnings_of)).collect();
        let (sessions, remarks): (Vec<_>, Vec<_>) =
            observed.into_iter().map(|each| (each.result, each.remarks)).unzip();
        let settings = json!({
            "lab": status.lab, "holder": status.holder, "congestion": status.congestion, "audio": !self.no_audio,
            "frozen_as_stall": self.frozen_as_stall,
        });
        // A program inside a terminal is not told of the trace.
        let traces = self.lab.ask(None, async |daemon| daemon.trace_record().await).into_iter().collect();
        let results = leo_report::Document::new("results", settings, traces, warnings, sessions);
        let Some(log) = log else { return self.results.deliver_with(&results, &remarks) };
        self.save(&log, Some((&results, &remarks)))?;
        self.results.judge(&results, &remarks)
    }
}
