use std::path::PathBuf;

use anyhow::{Result, ensure};
use leo_report::Results;
use leo_traces::output::write_file;

use crate::output;

/// Turn results into one HTML file that opens offline
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem report results --out report.html")]
pub struct Report {
    /// Files that --json printed, or folders that --out wrote; several are compared side by side
    #[arg(required = true)]
    results: Vec<PathBuf>,
    /// The page, or a folder for report.html
    #[arg(long, short, value_name = "FILE", default_value = "report.html")]
    out: PathBuf,
}

impl Report {
    pub fn run(self) -> Result<()> {
        leo_daemon::user::User::invoking().become_for_good()?;
        let page = if self.out.is_dir() { self.out.join("report.html") } else { self.out };
        ensure!(
            page.extension().is_none_or(|ending| ending != "json"),
            "--out names the page to write; give it a name that ends in .html"
        );
        let read = self.results.iter().map(|path| Ok((path.display().to_string(), Results::read(path)?)));
        let results = Results::side_by_side(read.collect::<Result<_>>()?);
        write_file(&page, |out| leo_report::html::write(out, &results))?;
        output::warn(&results.warnings);
        output::tell(format_args!("wrote {}", page.display()));
        Ok(())
    }
}
