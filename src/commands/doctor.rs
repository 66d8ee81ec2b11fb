use std::process::Command;

use anyhow::{Result, ensure};
use leo_daemon::doctor::Check;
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

/// Builds a lab as any user would, and fetches a tiny video through it. What is wrong shows in that command's own error.
fn try_a_lab() -> Result<Check> {
    const WORDS: &str =
        "run --rate 10M --satellites 1 --rtt 10ms --policy bb-mb --ladder 100 --chunk 0.1s --chunks 2";
    let tried =
        Command::new(std::env::current_exe()?).args(WORDS.split(' ')).env_remove("LEO_LAB").output()?;
    let said = String::from_utf8_lossy(&tried.stderr);
    let detail = match tried.status.success() {
        true => "a small one came up, and carried packets both ways",
        false => said.rsplit("error: ").next().unwrap_or_default().trim(),
    };
    Ok(Check { name: "lab", ok: tried.status.success(), detail: detail.into() })
}

impl Doctor {
    pub fn run(self) -> Result<()> {
        let mut checks = block_on(leo_daemon::doctor::check())?;
        if checks.iter().all(|check| check.ok) {
            checks.push(try_a_lab()?);
        }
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
