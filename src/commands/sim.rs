use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use leo_policy::background::seed_for;
use leo_policy::constellation::Constellation;
use leo_policy::results::SessionRecord;
use leo_policy::session::Habits;
use leo_policy::{Policy, PolicyName};
use leo_report::{Capacities, Results, TraceRecord};
use leo_sim::{Setup, Transport, optimum, simulate};
use leo_traces::prepare::{Prepared, Source};
use leo_traces::units::keyword;
use rayon::prelude::*;
use serde_json::json;

use crate::args::{CrowdArgs, NetworkArgs, PlayerArgs, ResultArgs, VideoArgs};
use crate::output;

/// A report draws sessions on this many traces at most.
const DRAWN_TRACES: usize = 12;

/// Do what `run` does in virtual time, on all cores and without root
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  leo-netem sim noaa:test --policy mpc-mb,mpc-mrss,joint-mpc --users 5 --background 15"
)]
pub struct Sim {
    /// Traces, folders of them, samples, or simulated:test, noaa:test and their :train [default: a modelled sky over London]
    traces: Vec<PathBuf>,
    /// tcp models what real TCP costs; fluid is the paper's model [default: tcp]
    #[arg(long, value_name = "tcp|fluid", value_parser = keyword::<Transport>)]
    transport: Option<Transport>,
    /// Leave decision_us at 0, so that the output is the same byte for byte
    #[arg(long)]
    no_timing: bool,
    #[command(flatten)]
    player: PlayerArgs,
    #[command(flatten)]
    crowd: CrowdArgs,
    #[command(flatten)]
    video: VideoArgs,
    #[command(flatten)]
    results: ResultArgs,
    #[command(flatten)]
    network: NetworkArgs,
}

/// What one trace gave.
struct Outcome {
    trace: TraceRecord,
    link: serde_json::Value,
    notes: Vec<String>,
    warnings: Vec<String>,
    sessions: Vec<SessionRecord>,
}

impl Sim {
    fn setup(&self) -> Result<Setup> {
        let is_pensieve = self.network.is_pensieve();
        let mut habits = self.player.habits(if is_pensieve { Habits::PENSIEVE } else { Habits::PAPER });
        habits.most_chunks = habits.most_chunks.filter(|_| self.video.choice().chunks.is_none());
        Ok(Setup {
            transport: self.transport.unwrap_or(if is_pensieve {
                Transport::Pensieve
            } else {
                Transport::Tcp
            }),
            habits,
            sessions: self.crowd.sessions,
            background: self.crowd.background,
            sharing: self.crowd.sharing,
            times_decisions: !self.no_timing,
            ..Setup::new(Arc::new(self.video.load()?))
        })
    }

    /// One policy's sessions, and whether they are exactly what the policy stands for.
    fn play(
        &self,
        name: PolicyName,
        constellation: &Arc<Constellation>,
        setup: &Setup,
    ) -> Result<(Vec<SessionRecord>, bool)> {
        if name == PolicyName::Optimum {
            let best = optimum::optimum(constellation, setup);
            return Ok((vec![best.record], best.is_exact));
        }
        let built = (0..self.crowd.users * self.crowd.sessions)
            .map(|_| self.player.maker.prepared(name, Some(constellation), &setup.video));
        let mut policies = built.collect::<Result<Vec<_>>>()?;
        let mut borrowed: Vec<&mut dyn Policy> =
            policies.iter_mut().map(|policy| &mut **policy as &mut dyn Policy).collect();
        Ok((simulate(constellation, setup, &mut borrowed), true))
    }

    fn play_all(&self, source: &Source, setup: &Setup, is_drawn: bool) -> Result<Outcome> {
        let Prepared { name, loaded, link } = self.network.adjustments().prepare(source)?;
        let mut warnings: Vec<String> =
            leo_sim::unmodelled(&loaded.trace).into_iter().map(|what| format!("{name}: {what}")).collect();
        let mut trace = TraceRecord::new(&name, &loaded.trace);
        let (constellation, setup) = (
            Arc::new(Constellation::new(loaded.trace)),
            Setup { link, background_seed: seed_for(link.seed, &trace.sha256), ..setup.clone() },
        );
        let played = self
            .player
            .policies()
            .into_par_iter()
            .map(|policy| Ok((policy, self.play(policy, &constellation, &setup)?)));
        let mut sessions = Vec::new();
        for (policy, (records, is_exact)) in played.collect::<Result<Vec<_>>>()? {
            warnings.extend((!is_exact).then(|| {
                format!("{name}: the search for {policy} reached its limit, so it may fall short of the best")
            }));
            sessions.extend(records.into_iter().map(|record| SessionRecord {
                policy: policy.to_string(),
                trace: name.clone(),
                ..record
            }));
        }
        trace.capacities = is_drawn.then(|| Capacities::during(&sessions, &constellation.trace, &link));
        Ok(Outcome { trace, link: link.describe(), notes: loaded.notes, warnings, sessions })
    }

    pub fn run(self) -> Result<()> {
        leo_daemon::user::User::invoking().become_for_good()?;
        self.results.check()?;
        let mut sources = self
            .traces
            .iter()
            .map(|path| Source::expand(path))
            .collect::<leo_traces::Result<Vec<_>>>()?
            .concat();
        sources.extend(sources.is_empty().then_some(Source::Default));
        let results = self.simulate(&sources)?;
        self.results.deliver(&results)
    }

    fn check(&self) -> Result<()> {
        self.player.maker.check(&self.player.policies())?;
        self.player.policies().into_iter().try_for_each(|policy| self.crowd.check_alone(policy))
    }

    /// Refuses flags that a grid cannot use, before any of it runs.
    pub fn check_for_grid(&self, is_emulated: bool) -> Result<()> {
        anyhow::ensure!(
            self.traces.is_empty() && !self.results.are_kept(),
            "its flags name a trace or an output; traces go in `datasets`"
        );
        let needs_future = |&name: &PolicyName| self.player.maker.build(name, None).err();
        self.player
            .policies()
            .iter()
            .filter(|_| is_emulated)
            .find_map(needs_future)
            .map_or_else(|| self.check(), Err)
    }

    /// The same, with results that are equal byte for byte on every run.
    pub fn untimed(self) -> Self {
        Self { no_timing: true, ..self }
    }

    pub fn simulate(&self, sources: &[Source]) -> Result<Results> {
        self.check()?;
        let setup = self.setup()?;
        let outcomes: Vec<Result<Outcome>> = sources
            .par_iter()
            .enumerate()
            .map(|(number, source)| self.play_all(source, &setup, number < DRAWN_TRACES))
            .collect();

        let (mut traces, mut warnings, mut sessions, mut link) = (Vec::new(), Vec::new(), Vec::new(), None);
        for outcome in outcomes {
            let outcome = outcome?;
            output::note(&outcome.trace.name, outcome.notes);
            link.get_or_insert(outcome.link);
            traces.push(outcome.trace);
            warnings.extend(outcome.warnings);
            sessions.extend(outcome.sessions);
        }
        let settings = json!({
            "link": link,
            "video": self.video.describe(&setup.video),
            "player": self.player.describe(setup.habits),
            "crowd": self.crowd,
            "transport": setup.transport,
        });
        Ok(Results::new("sim", settings, traces, warnings, sessions))
    }
}
