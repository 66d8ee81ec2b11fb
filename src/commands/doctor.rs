use anyhow::{Result, ensure};
use leo_experiment::block_on;

use crate::output;

/// Check that this machine can run a lab
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem doctor")]
pub struct Doctor {
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl Doctor {
    pub fn run(self) -> Result<()> {
        let checks = block_on(leo_daemon::doctor::check())?;
        let is_ready = checks.iter().all(|check| check.ok);
        if self.json {
            output::print_json(&serde_json::json!({ "ok": is_ready, "checks": checks }))?;
        } else {
            let lines = checks.iter().map(|check| {
                format!("{:<5} {:<11} {}\n", if check.ok { "ok" } else { "FAIL" }, check.name, check.detail)
            });
            output::print(lines.collect::<String>())?;
        }
        ensure!(is_ready, "this machine cannot run a lab until that is mended");
        Ok(())
    }
}
