use std::path::PathBuf;

use anyhow::{Result, ensure};
use leo_report::{Document, LinkReport};
use leo_traces::output::write_file;

use crate::output;

/// Turn results, or the records of links, into one HTML file that opens offline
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
        let names: Vec<String> = self.results.iter().map(|path| path.display().to_string()).collect();
        let links = self.results.iter().map(|path| LinkReport::read(path)).collect::<Result<Vec<_>, _>>()?;
        if links.iter().any(Option::is_some) {
            ensure!(
                links.iter().all(Option::is_some),
                "some of these are links and some are results of video; for a run's link, name its link.json"
            );
            ensure!(!self.latex, "a link's record has no tables; leave out --latex");
            let named: Vec<_> = names.iter().map(String::as_str).zip(links.iter().flatten()).collect();
            write_file(&page, |out| leo_report::html::write_links(out, &named))?;
        } else {
            let read =
                names.into_iter().zip(&self.results).map(|(name, path)| Ok((name, Document::read(path)?)));
            let results = Document::side_by_side(read.collect::<Result<_>>()?);
            let write = if self.latex { Document::write_latex } else { Document::write_html };
            write_file(&page, |out| write(&results, out))?;
            output::warn(&results.warnings);
        }
        output::tell(format_args!("wrote {}", page.display()));
        Ok(())
    }
}
