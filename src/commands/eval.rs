use std::path::PathBuf;

use anyhow::{Result, bail};
use leo_daemon::user::User;
use leo_daemon::{HolderChoice, LabSettings};
use leo_experiment::Rights;
use leo_experiment::grid::{Grid, Job, Journal, Plan, Selection, Shard, run_all_in_labs, simulate_all};
use leo_report::table;
use leo_traces::units::keyword;

use crate::progress::GridBar;
use crate::{interrupt, output};

const USUAL_LABS: u8 = 8;

/// Run a grid of datasets, users, policies and seeds; run it again to resume, or to merge its shards
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem eval paper --starlink traces --out results")]
pub struct Eval {
    /// A TOML file, or `paper` for the paper's experiments
    grid: PathBuf,
    /// The folder for finished runs, results.json, summary.csv, comparisons.csv and report.html
    #[arg(long, short, value_name = "DIR", default_value = "eval")]
    out: PathBuf,
    /// A folder of real Starlink traces, for the dataset called `starlink`
    #[arg(long, value_name = "DIR")]
    starlink: Option<PathBuf>,
    /// Run `paper` in its authors' setting, and not in ours
    #[arg(long, value_parser = ["authors"])]
    preset: Option<String>,
    /// Reuse stored runs even if another build of leo-netem made them
    #[arg(long)]
    keep_stored: bool,
    /// Run only these experiments
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    only: Vec<String>,
    /// Also run in real labs, which needs root
    #[arg(long)]
    emulate: bool,
    /// Run the programs that the grid names as exec: policies
    #[arg(long)]
    allow_exec: bool,
    /// How many real labs run side by side [default: 8]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    labs: Option<u8>,
    /// The holder of those labs
    #[arg(long, value_name = "auto|fq|tap", default_value = "auto", env = "LEO_NETEM_HOLDER", value_parser = keyword::<HolderChoice>)]
    holder: HolderChoice,
    /// Run part I of N, counting from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Print one JSON document instead of tables
    #[arg(long)]
    json: bool,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
}

impl Eval {
    fn open(&self, shard: Shard) -> Result<(Plan, Journal)> {
        let selection = Selection {
            only: self.only.clone(),
            starlink: self.starlink.clone(),
            emulates: self.emulate,
            allows_exec: self.allow_exec,
        };
        let grid = match self.preset {
            Some(_) if self.grid.as_os_str() == "paper" => Grid::authors()?,
            Some(_) => {
                bail!("--preset is for `paper`; in a grid of your own, put it in an experiment's `flags`")
            }
            None => Grid::load(&self.grid)?,
        };
        let plan = Plan::new(grid, &selection)?;
        let journal = Journal::open(&self.out.join("runs"), &format!("{}-of-{}", shard.part, shard.of))?;
        if self.keep_stored {
            journal.keep_other_builds();
        }
        Ok((plan, journal))
    }

    fn warn(&self, plan: &Plan, journal: &Journal) {
        let mut warnings = plan.idle_flags();
        if self.labs.is_some() && !self.emulate {
            warnings.push("--labs has no effect without --emulate".into());
        }
        let stale = plan.of_other_builds(journal);
        if stale > 0 && !self.keep_stored {
            warnings.push(format!(
                "{stale} stored runs are from another build of leo-netem, and are made again; --keep-stored reuses them"
            ));
        }
        output::warn(&warnings);
    }

    fn make(&self, jobs: Vec<&Job>, journal: &Journal) -> Result<()> {
        interrupt::catch()?;
        let bar = GridBar(output::progress(jobs.len() as u64, self.quiet));
        let (emulated, simulated): (Vec<&Job>, Vec<&Job>) =
            jobs.into_iter().partition(|job| job.cell().emulated);
        let mut lab = LabSettings::default();
        lab.name = format!("eval{}", std::process::id()).parse().map_err(anyhow::Error::msg)?;
        lab.holder = self.holder;
        // The labs come first, so that no simulation takes their cores.
        run_all_in_labs(
            &emulated,
            self.labs.unwrap_or(USUAL_LABS).into(),
            &lab,
            Rights::Owner,
            journal,
            &bar,
        )?;
        lab.owner.become_for_good()?;
        simulate_all(&simulated, journal, &bar)?;
        bar.0.finish_and_clear();
        Ok(())
    }

    pub fn run(self) -> Result<()> {
        if self.emulate {
            leo_daemon::doctor::require_root()?;
        }
        let shard = self.shard.unwrap_or(Shard::WHOLE);
        let (plan, journal) = User::invoking().acting(|| self.open(shard))??;
        self.warn(&plan, &journal);
        let pending = plan.pending(shard, &journal);
        if !self.quiet {
            output::tell(format_args!("{} of the grid's {} runs to make", pending.len(), plan.jobs.len()));
        }
        self.make(pending, &journal)?;
        if let Some(Shard { part, of }) = self.shard {
            output::tell(format_args!(
                "shard {part} of {of} is done; when all are, run the same command without --shard to merge them"
            ));
            return Ok(());
        }
        let results = plan.document(journal);
        results.save(&self.out)?;
        if self.json {
            output::write(|out| results.write_json(out))?;
        } else {
            output::print(table::compared(&results.sessions))?;
        }
        output::warn(&results.warnings);
        Ok(())
    }
}
