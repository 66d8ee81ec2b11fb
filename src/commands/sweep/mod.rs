//! `sweep`: one test in a lab for each seed and start.

mod trial;

use std::collections::VecDeque;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use leo_daemon::user::User;
use leo_report::junit;
use leo_report::table::aligned;
use leo_traces::output::write_file;
use leo_traces::units;
use leo_traces::worst::Start;

use crate::args::{PlanArgs, check_writable};
use crate::{interrupt, output};
use trial::{Outcome, Running, Trial};

/// These take a value, and are not passed on to `shell`.
const OWN_FLAGS: [&str; 6] = ["--seeds", "--starts", "--labs", "--timeout", "--junit", "--out"];
const MOST_TRIALS: usize = 10_000;

/// Run a test behind an emulated dish for each seed and start, and say how to repeat those that fail
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sudo leo-netem sweep starlink-driving --seeds 1,2,3 --starts 0s,worst --junit out.xml -- ./test.sh"
)]
pub struct Sweep {
    /// A trace, a scenario or a sample's name [default: starlink-home, unless --rate is given]
    trace: Option<PathBuf>,
    /// Each draws another link of a sample's kind, and other losses; the test has it in $LEO_SEED
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "1", conflicts_with = "seed")]
    seeds: Vec<u64>,
    /// Where in the trace to begin; the test has it in $LEO_START
    #[arg(
        long,
        value_name = "TIME|worst,...",
        value_delimiter = ',',
        default_value = "0s",
        conflicts_with = "start"
    )]
    starts: Vec<Start>,
    /// How many labs run at a time
    #[arg(long, value_name = "N", default_value = "1", value_parser = RangedU64ValueParser::<usize>::new().range(1..=256))]
    labs: usize,
    /// End a test after this long, as a failure
    #[arg(long, value_name = "TIME", default_value = "10min", value_parser = units::duration)]
    timeout: Duration,
    /// Write the outcomes as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Keep each failure's output and report in a folder under this one
    #[arg(long, value_name = "DIR", default_value = "sweep")]
    out: PathBuf,
    /// Stay root, with sudo's environment
    #[arg(long)]
    root: bool,
    /// The test and its arguments
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    plan: PlanArgs,
}

/// This command's own words before the two dashes, without those that `shell` does not take.
fn words_for_shell() -> Vec<OsString> {
    let (mut words, mut kept) = (std::env::args_os().skip(2).take_while(|word| word != "--"), Vec::new());
    while let Some(word) = words.next() {
        let text = word.to_string_lossy();
        if OWN_FLAGS.contains(&&*text) {
            words.next();
        } else if !text.split_once('=').is_some_and(|(flag, _)| OWN_FLAGS.contains(&flag)) {
            kept.push(word);
        }
    }
    kept
}

impl Sweep {
    fn trials(&self) -> Result<VecDeque<Trial>> {
        ensure!(
            self.seeds.len() * self.starts.len() <= MOST_TRIALS,
            "that is over {MOST_TRIALS} tests; give fewer seeds or starts"
        );
        let (shared, mut trials) = (words_for_shell(), VecDeque::<Trial>::new());
        for (&seed, start) in
            self.seeds.iter().flat_map(|seed| self.starts.iter().map(move |start| (seed, start)))
        {
            let trial = Trial::new(seed, start.text(), &shared, &self.command, &self.out);
            ensure!(
                trials.iter().all(|other| other.folder != trial.folder),
                "{} is there twice; give it once",
                trial.name()
            );
            trials.push_back(trial);
        }
        Ok(trials)
    }

    /// Fails now on what would fail every test.
    fn check(&self) -> Result<()> {
        check_writable(&self.out)?;
        let junit_folder = self.junit.as_ref().map(std::path::absolute).transpose()?;
        junit_folder.as_ref().and_then(|file| file.parent()).map(check_writable).transpose()?;
        Ok(self.plan.load_for_program(self.trace.as_deref()).map(drop)?)
    }

    /// In the order of `waiting`. After Ctrl-C, those that had not begun are left out.
    fn run_all(&self, mut waiting: VecDeque<Trial>, owner: &User) -> Result<Vec<Outcome>> {
        let (mut running, mut outcomes, count) = (Vec::<(usize, Running)>::new(), Vec::new(), waiting.len());
        loop {
            while running.len() < self.labs && !interrupt::has_come() {
                let place = count - waiting.len();
                let Some(trial) = waiting.pop_front() else { break };
                running.push((place, trial.start(owner, self.timeout)?));
            }
            if running.is_empty() {
                outcomes.sort_by_key(|(place, _)| *place);
                return Ok(outcomes.into_iter().map(|(_, outcome)| outcome).collect());
            }
            std::thread::sleep(interrupt::POLL);
            for (place, ended) in running.extract_if(.., |(_, each)| each.has_ended()) {
                let outcome = ended.finish(owner)?;
                output::tell(format_args!("{}: {}", outcome.trial.name(), outcome.verdict()));
                outcomes.push((place, outcome));
            }
        }
    }

    fn report(&self, outcomes: &[Outcome]) -> Result<()> {
        let row = |each: &Outcome| {
            [
                each.trial.seed.to_string(),
                each.trial.start.clone(),
                format!("{:.1}", each.time_s),
                each.verdict().into(),
            ]
        };
        output::print(aligned(["seed", "start", "time s", "result"], outcomes.iter().map(row)))?;
        for Outcome { trial, .. } in outcomes.iter().filter(|each| each.failure.is_some()) {
            let text = format!(
                "\n{} is kept in {}. To repeat it:\n  {}\n",
                trial.name(),
                trial.folder.display(),
                trial.repeat()
            );
            output::print(leo_traces::output::printable_lines(&text))?;
        }
        // It stays if it holds anything.
        let _ = std::fs::remove_dir(&self.out);
        let Some(file) = &self.junit else { return Ok(()) };
        let suite = self.trace.as_ref().map_or("leo-netem".into(), |trace| trace.display().to_string());
        let cases: Vec<junit::Case> = outcomes.iter().map(Outcome::for_junit).collect();
        Ok(write_file(file, |out| junit::write(out, &suite, &cases))?)
    }

    pub fn run(self) -> Result<ExitCode> {
        leo_daemon::doctor::require_root()?;
        let (owner, trials) = (User::invoking(), self.trials()?);
        owner.acting(|| self.check())??;
        interrupt::catch()?;
        let outcomes = self.run_all(trials, &owner)?;
        owner.acting(|| self.report(&outcomes))??;
        let has_failed = outcomes.iter().any(|outcome| outcome.failure.is_some());
        Ok(interrupt::exit_code().unwrap_or(ExitCode::from(u8::from(has_failed))))
    }
}
