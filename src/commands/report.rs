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
    /// The file to write, or a folder for it [default: report.html, or with --latex report.tex]
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write each table for a paper, in place of the page
    #[arg(long)]
    latex: bool,
}

impl Report {
    pub fn run(self) -> Result<()> {
        leo_daemon::user::User::invoking().become_for_good()?;
        let usual = if self.latex { "report.tex" } else { "report.html" };
        let page = self.out.map_or(usual.into(), |out| if out.is_dir() { out.join(usual) } else { out });
        ensure!(
            page.extension().is_none_or(|ending| ending != "json"),
            "--out names the page to write; give it a name that ends in .html"
        );
        let read = self.results.iter().map(|path| Ok((path.display().to_string(), Results::read(path)?)));
        let results = Results::side_by_side(read.collect::<Result<_>>()?);
        let write = if self.latex { leo_report::latex::write } else { leo_report::html::write };
        write_file(&page, |out| write(out, &results))?;
        output::warn(&results.warnings);
        output::tell(format_args!("wrote {}", page.display()));
        Ok(())
    }
}
