//! Making a run in virtual time, on all cores.

use std::sync::Arc;

use leo_policy::background::seed_for;
use leo_policy::constellation::Constellation;
use leo_policy::dish::Dish;
use leo_policy::results::SessionRecord;
use leo_policy::{Policy, PolicyName};
use leo_report::{Capacities, Results, TraceRecord};
use leo_sim::{Setup, Split, optimum};
use leo_traces::link::Link;
use leo_traces::prepare::{Prepared, Source};
use rayon::prelude::*;
use serde_json::json;

use crate::{Error, Observer, PolicyMaker, Result, Rules, Run, authors};

/// A report draws sessions on this many traces at most.
const DRAWN_TRACES: usize = 12;

/// Makes the policy of a [`PolicyName::Own`], for one session.
pub type OwnPolicies<'a> = &'a (dyn Fn(&str) -> Box<dyn Policy> + Sync);

/// What one policy, or all, gave on one trace.
#[derive(Default)]
struct Played {
    sessions: Vec<SessionRecord>,
    warnings: Vec<String>,
}

struct OnTrace {
    played: Played,
    trace: TraceRecord,
    link: Link,
    notes: Vec<String>,
}

/// A run whose video and models have been read.
pub struct Theatre {
    run: Run,
    maker: PolicyMaker,
    /// All but what depends on the trace.
    setup: Setup,
}

/// One trace, ready to be played on.
pub struct Stage {
    pub sky: Arc<Constellation>,
    pub setup: Setup,
    pub trace: TraceRecord,
    /// What was assumed about the trace, and the reasons to distrust results on it.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Theatre {
    pub fn new(run: Run, observer: &dyn Observer) -> Result<Self> {
        run.check()?;
        let video = run.load_video(observer)?;
        let setup = Setup {
            transport: run.transport(),
            habits: run.habits_for(&video),
            sessions: run.crowd.sessions,
            background: run.crowd.background,
            sharing: run.crowd.sharing,
            times_decisions: run.times_decisions,
            ..Setup::new(Arc::new(video))
        };
        Ok(Self { maker: run.maker()?, run, setup })
    }

    pub fn viewers(&self) -> usize {
        self.run.crowd.users * self.run.crowd.sessions
    }

    pub fn dish(&self) -> Dish {
        self.run.dish()
    }

    pub fn split(&self) -> Split {
        if self.run.rules == Some(Rules::Authors) { Split::Attached } else { Split::Busy }
    }

    pub fn stage(&self, source: &Source) -> Result<Stage> {
        let (Prepared { name, loaded, link }, doubts) = match self.run.rules {
            Some(Rules::Authors) => authors::prepare(&self.run, source)?,
            _ => self.run.load_trace(source)?,
        };
        let trace = TraceRecord::new(&name, &loaded.trace);
        let unmodelled = leo_sim::unmodelled(&loaded.trace).into_iter().map(String::from);
        Ok(Stage {
            warnings: doubts
                .into_iter()
                .chain(unmodelled)
                .map(|warning| format!("{name}: {warning}"))
                .collect(),
            setup: Setup { link, background_seed: seed_for(link.seed, &trace.sha256), ..self.setup.clone() },
            sky: Arc::new(Constellation::new(loaded.trace)),
            notes: loaded.notes,
            trace,
        })
    }

    /// For one session.
    pub fn policy(&self, name: PolicyName, stage: &Stage) -> Result<Box<dyn Policy>> {
        self.maker.prepared(name, Some(&stage.sky), &stage.setup.video)
    }

    fn play(&self, name: PolicyName, stage: &Stage, own: Option<OwnPolicies<'_>>) -> Result<Played> {
        let (mut played, trace) = (Played::default(), &stage.trace.name);
        if name == PolicyName::Optimum {
            let best = optimum::bounded(&stage.sky, &stage.setup);
            if let Some(most_qoe) = best.most_qoe.filter(|_| best.record.error.is_none()) {
                let (found, most) = (best.record.qoe, (most_qoe * 1e4).ceil() / 1e4);
                played.warnings.push(format!(
                    "{trace}: the video is too long for an exact {name}; it found {found:.4}, and proved a bound of {most:.4}"
                ));
            }
            played.sessions.push(best.record);
        } else {
            let policy = |_| match (name, own) {
                (PolicyName::Own(label), Some(own)) => Ok(self.dish().carry(own(label))),
                _ => self.policy(name, stage),
            };
            let mut policies =
                (0..self.viewers()).map(policy).collect::<std::result::Result<Vec<_>, Error>>()?;
            let mut borrowed: Vec<&mut dyn Policy> =
                policies.iter_mut().map(|policy| &mut **policy as _).collect();
            played.sessions = leo_sim::simulate_split(&stage.sky, &stage.setup, self.split(), &mut borrowed);
        }
        for session in &mut played.sessions {
            (session.policy, session.trace) = (name.to_string(), trace.clone());
        }
        Ok(played)
    }

    /// The fewest jobs that a thread takes. A caller's own policies play in order, on the caller's thread.
    fn least_jobs(&self) -> usize {
        if self.run.policies.iter().any(|name| matches!(name, PolicyName::Own(_))) { usize::MAX } else { 1 }
    }

    fn play_all(&self, source: &Source, is_drawn: bool, own: Option<OwnPolicies<'_>>) -> Result<OnTrace> {
        let stage = self.stage(source)?;
        let policies = self.run.policies.par_iter().with_min_len(self.least_jobs());
        let each = policies.map(|&policy| self.play(policy, &stage, own)).collect::<Result<Vec<_>>>()?;
        let Stage { sky, setup, mut trace, notes, warnings } = stage;
        let mut all = Played { sessions: Vec::new(), warnings };
        for played in each {
            all.warnings.extend(played.warnings);
            all.sessions.extend(played.sessions);
        }
        trace.capacities = is_drawn.then(|| Capacities::during(&all.sessions, &sky.trace, &setup.link));
        Ok(OnTrace { played: all, trace, link: setup.link, notes })
    }
}

/// Plays each of the run's policies on each of `sources`, or with none on the default sky.
pub fn simulate(run: &Run, sources: &[Source], observer: &dyn Observer) -> Result<Results> {
    simulate_with(run, sources, None, observer)
}

/// The same, for a run that may have policies of the caller's `own`.
pub fn simulate_with(
    run: &Run,
    sources: &[Source],
    own: Option<OwnPolicies<'_>>,
    observer: &dyn Observer,
) -> Result<Results> {
    let theatre = Theatre::new(run.clone(), observer)?;
    let sources = if sources.is_empty() { &[Source::Default] } else { sources };
    let numbered = sources.par_iter().enumerate().with_min_len(theatre.least_jobs());
    let outcomes: Vec<_> =
        numbered.map(|(number, source)| theatre.play_all(source, number < DRAWN_TRACES, own)).collect();

    let (mut all, mut traces, mut first_link) = (Played::default(), Vec::new(), None);
    for outcome in outcomes {
        let OnTrace { played, trace, link, notes } = outcome?;
        notes.iter().for_each(|note| observer.note(&trace.name, note));
        first_link.get_or_insert(link);
        traces.push(trace);
        all.warnings.extend(played.warnings);
        all.sessions.extend(played.sessions);
    }
    let mut settings = run.describe(&first_link.unwrap_or_default(), &theatre.setup.video);
    settings["transport"] = json!(theatre.setup.transport);
    if let Some(rules) = run.rules {
        settings["preset"] = json!(rules.to_string());
    }
    Ok(Results::new("sim", settings, traces, all.warnings, all.sessions))
}
