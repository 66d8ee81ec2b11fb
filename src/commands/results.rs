use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::json;

use crate::args::{LabArgs, ResultArgs};

/// Print what the origin estimates, from requests alone, of each terminal's playback
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem results --max-stall 2s")]
pub struct Results {
    /// Only this terminal's sessions
    #[arg(long, value_name = "N")]
    terminal: Option<usize>,
    #[command(flatten)]
    lab: LabArgs,
    #[command(flatten)]
    results: ResultArgs,
}

impl Results {
    pub fn run(self) -> Result<()> {
        leo_daemon::user::User::invoking().become_for_good()?;
        self.results.check()?;
        let (status, mut sessions) = self.lab.ask(None, async |daemon| {
            // A player that has just ended has its last acknowledgement still on the way.
            tokio::time::sleep(Duration::from_secs_f64(daemon.sky().await?.timing.rtt_s.min(2.0) + 0.1))
                .await;
            Ok((daemon.status().await?, daemon.results().await?))
        })?;
        sessions.retain(|session| self.terminal.is_none_or(|only| only == session.user));
        ensure!(
            !sessions.is_empty(),
            "the origin has delivered no segment of its video; run a player with `leo-netem exec` first"
        );
        let settings = json!({ "lab": status.lab, "holder": status.holder, "congestion": status.congestion });
        self.results.deliver(&leo_report::Results::new(
            "results",
            settings,
            Vec::new(),
            status.warnings,
            sessions,
        ))
    }
}
