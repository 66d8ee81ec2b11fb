use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use clap::builder::RangedU64ValueParser;
use leo_experiment::Transport;
use leo_learn::forecast::{self, Forecaster};
use leo_learn::train::{Failover, Set, Settings, Size, Trainer, Variant};
use leo_policy::PolicyName;
use leo_run::flags::{Ladder, NetworkFlags};
use leo_run::idle;
use leo_traces::output::write_file;
use leo_traces::prepare::Source;
use leo_traces::{Trace, units};
use rayon::prelude::*;

use crate::args::check_writable;
use crate::{interrupt, output};

fn count(range: std::ops::RangeInclusive<u64>) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(range)
}

/// One number, or two as `FROM..TO`.
fn span(text: &str) -> Result<[f64; 2], String> {
    let (from, to) = text.split_once("..").unwrap_or((text, text));
    Ok([units::positive(from)?, units::positive(to)?])
}

/// Train an RL policy with PPO against the simulator, or the learned predictor
///
/// The defaults are the paper's. The last sixth of each set of traces is kept to pick the best checkpoint.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem train joint-rl-l-plus noaa:train --steps 500000 --out mine")]
pub struct Train {
    /// pensieve-mb, joint-rl-l, joint-rl-g, joint-rl-l-plus or predictor
    what: String,
    /// Folders of traces, simulated:train or noaa:train; each gives an equal part of the episodes
    #[arg(default_value = "simulated:train")]
    sets: Vec<PathBuf>,
    /// The folder for model.onnx, checkpoint.json and curve.csv
    #[arg(long, short, value_name = "DIR")]
    out: PathBuf,
    /// Go on from the checkpoint in --out; give the same flags, or more --steps
    #[arg(long)]
    resume: bool,
    /// Start from this model's weights
    #[arg(long, value_name = "MODEL")]
    from: Option<PathBuf>,
    /// For the predictor, held-out traces on which to report its error
    #[arg(long, value_name = "TRACES")]
    test: Option<PathBuf>,
    #[command(flatten)]
    ppo: PpoArgs,
    #[command(flatten)]
    network: NetworkFlags,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "PPO")]
struct PpoArgs {
    /// The bitrates in kbit/s, or `all` for the paper's six [default: 300,1200,2850]
    #[arg(long, value_name = "KBPS,...")]
    ladder: Option<Ladder>,
    /// Train on ladders of 2 to 12 levels and chunks of 1 to 10 s, so that the model plays any video
    #[arg(long, conflicts_with = "ladder")]
    any_ladder: bool,
    /// Whether the dish leaves a silent satellite in mid-chunk; both is in half of the episodes [default: off]
    #[arg(long, value_name = "on|off|both", value_parser = units::keyword::<Failover>)]
    failover: Option<Failover>,
    /// The part of a viewer's reward that is the mean of all viewers' [default: 0]
    #[arg(long, value_name = "SHARE", value_parser = units::share)]
    team_reward: Option<f64>,
    /// How many satellites to choose from, the present one included [default: 2]
    #[arg(long, value_name = "N", value_parser = count(2..=4))]
    candidates: Option<usize>,
    /// How many decisions to learn from [default: 2000000]
    #[arg(long, value_name = "N", value_parser = count(1..=1 << 40))]
    steps: Option<usize>,
    /// The numbers of viewers in episodes [default: 1,5,20]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = count(1..=20))]
    users: Vec<usize>,
    /// Multiply each episode's rates by a factor in this range [default: 1]
    #[arg(long, value_name = "FROM..TO", value_parser = span)]
    rescale: Option<[f64; 2]>,
    /// Filters for each part of the state [default: 128]
    #[arg(long, value_name = "N", value_parser = count(1..=512))]
    filters: Option<usize>,
    /// Units in the hidden layer [default: 128]
    #[arg(long, value_name = "N", value_parser = count(1..=1024))]
    hidden: Option<usize>,
    /// Let every filter see the whole state
    #[arg(long)]
    dense: bool,
    /// Constant, or at the start and at the end [default: 0.0001]
    #[arg(long, value_name = "RATE[..RATE]", value_parser = span)]
    learning_rate: Option<[f64; 2]>,
    /// The discount on later rewards [default: 0.99]
    #[arg(long, value_name = "X", value_parser = units::share)]
    discount: Option<f64>,
    /// The lambda of generalized advantage estimation [default: 0.9]
    #[arg(long, value_name = "X", value_parser = units::share)]
    lambda: Option<f64>,
    /// The entropy's weight at the start; it falls to 0 [default: 0.02]
    #[arg(long, value_name = "X", value_parser = units::share)]
    entropy: Option<f64>,
    /// Decisions for each update [default: 8192]
    #[arg(long, value_name = "N", value_parser = count(1..=500_000))]
    batch: Option<usize>,
    /// How often to validate and store the run [default: 20]
    #[arg(long, value_name = "N", value_parser = count(1..=1000))]
    validations: Option<usize>,
    /// Passes over each batch [default: 3]
    #[arg(long, value_name = "N", value_parser = count(1..=100))]
    epochs: Option<usize>,
}

impl PpoArgs {
    fn variant(&self) -> Variant {
        let mut variant = Variant::default();
        variant.failover = self.failover.unwrap_or_default();
        variant.team_share = self.team_reward.unwrap_or(0.0) as f32;
        variant.any_ladder = self.any_ladder;
        variant.validations = self.validations.map(|count| count as u64);
        variant
    }

    fn over(&self, paper: Settings) -> Settings {
        let single = |value: Option<f64>, otherwise: f32| value.map_or(otherwise, |value| value as f32);
        Settings {
            ladder_kbps: self.ladder.clone().map_or(paper.ladder_kbps, |ladder| ladder.0),
            candidates: self.candidates.unwrap_or(paper.candidates),
            size: Size {
                filters: self.filters.unwrap_or(paper.size.filters),
                hidden: self.hidden.unwrap_or(paper.size.hidden),
                dense: self.dense,
            },
            users: if self.users.is_empty() { paper.users } else { self.users.clone() },
            rescale: self.rescale.map_or(paper.rescale, |[a, b]| [a.min(b), a.max(b)]),
            steps: self.steps.map_or(paper.steps, |steps| steps as u64),
            batch: self.batch.unwrap_or(paper.batch),
            epochs: self.epochs.unwrap_or(paper.epochs),
            learning_rate: self
                .learning_rate
                .map_or(paper.learning_rate, |rates| rates.map(|rate| rate as f32)),
            discount: single(self.discount, paper.discount),
            lambda: single(self.lambda, paper.lambda),
            entropy: single(self.entropy, paper.entropy),
            ..paper
        }
    }
}

impl Train {
    fn read(&self, path: &Path, keeps_geometry: bool) -> Result<Vec<(Trace, leo_traces::link::Link)>> {
        let one = |source: &Source| {
            let mut network = self.network.load(source)?;
            output::warn(&network.warnings());
            if !keeps_geometry {
                Set::drop_geometry(&mut network.trace);
            }
            Ok((network.trace, (&network.link).into()))
        };
        Source::expand(path)?.par_iter().map(one).collect()
    }

    fn sets(&self, keeps_geometry: bool) -> Result<Vec<Set>> {
        let set = |path: &PathBuf| {
            ensure!(
                path.exists() || !path.to_string_lossy().ends_with(":test"),
                "{} is for testing; train on :train",
                path.display()
            );
            let (traces, links): (Vec<_>, Vec<_>) = self.read(path, keeps_geometry)?.into_iter().unzip();
            Ok(Set::new(traces, links[0]).map_err(|error| error.in_file(path))?)
        };
        self.sets.iter().map(set).collect()
    }

    fn predictor(&self, seed: u64) -> Result<()> {
        ensure!(
            !self.resume && self.from.is_none(),
            "the predictor trains in one short step; leave out --resume and --from"
        );
        if self.ppo != PpoArgs::default() {
            output::warn(&["the flags under PPO in --help have no effect on the predictor"]);
        }
        let held_out = self.test.as_deref().map(|path| self.read(path, true)).transpose()?;
        let model = forecast::fit(&self.sets(true)?, seed)?;
        write_file(&self.out.join("model.onnx"), |out| out.write_all(&model))?;
        let Some(traces) = held_out else { return Ok(()) };
        output::print_json(&forecast::errors(&Forecaster::new(model)?, traces.iter().map(|each| &each.0)))
    }

    pub fn run(self) -> Result<()> {
        leo_daemon::user::User::invoking().become_for_good()?;
        check_writable(&self.out)?;
        let model = self.out.join("model.onnx");
        ensure!(
            self.resume || !model.exists(),
            "{} exists; add --resume, or choose another --out",
            model.display()
        );
        if let Some(rules) = self.network.rules() {
            output::warn(&[format!("--preset {rules} has no effect on training")]);
        }
        output::warn(&idle::in_simulator(&self.network.trace(), &self.network.link(), Transport::Tcp));
        let seed = self.network.link().seed();
        if self.what == "predictor" {
            return self.predictor(seed);
        }
        let learned = self.what.parse().ok().and_then(PolicyName::learned);
        let (scope, _) = learned.ok_or_else(|| anyhow!("{:?} cannot be trained; choose pensieve-mb, joint-rl-l, joint-rl-g, joint-rl-l-plus or predictor", self.what))?;
        ensure!(
            self.test.is_none(),
            "--test is for the predictor; test a policy with `leo-netem sim --model`"
        );
        if scope.is_none() && self.ppo.candidates.is_some() {
            output::warn(&["--candidates has no effect: Pensieve picks bitrates alone"]);
        }
        let settings = Settings { seed, ..self.ppo.over(Settings::paper(scope)) };
        let bar = output::progress(settings.steps, false);
        let mut trainer =
            Trainer::of_variant(settings, self.ppo.variant(), self.sets(false)?, self.from.as_deref())?;
        if self.resume {
            trainer.resume(&self.out)?;
        }
        interrupt::catch()?;
        let describe = |trainer: &Trainer| {
            trainer.best().map_or(String::new(), |best| {
                format!("best validation QoE {:.4}, at {} steps", best.validation_qoe, best.steps)
            })
        };
        while !trainer.is_finished() && !interrupt::has_come() {
            if trainer.advance()? {
                trainer.save(&self.out)?;
            }
            bar.set_position(trainer.steps());
            bar.set_message(describe(&trainer));
        }
        bar.finish_and_clear();
        trainer.save(&self.out)?;
        if !trainer.is_finished() {
            bail!("interrupted at {} steps; run the same command with --resume to go on", trainer.steps());
        }
        output::print(format_args!("{}: {}\n", model.display(), describe(&trainer)))
    }
}
