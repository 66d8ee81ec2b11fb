//! Making a run in virtual time, on all cores.

use std::sync::Arc;

use leo_policy::background::seed_for;
use leo_policy::constellation::Constellation;
use leo_policy::dish::Dish;
use leo_policy::results::SessionResult;
use leo_policy::{Policy, PolicyName};
use leo_report::{Capacities, Document, TraceRecord};
use leo_sim::{SimSettings, Split, optimum};
use leo_traces::link::LinkSettings;
use leo_traces::prepare::Source;
use leo_traces::{Warning, WarningKind};
use rayon::prelude::*;
use serde_json::json;

use crate::{Error, Observer, PolicyFactory, Result, Rules, RunSettings, authors};

/// A report draws sessions on this many traces at most.
const DRAWN_TRACES: usize = 12;

/// Makes the policy of a [`PolicyName::Own`], for one session.
pub type OwnPolicies<'a> = &'a (dyn Fn(&str) -> Box<dyn Policy> + Sync);

/// What one policy, or all, gave on one trace.
#[derive(Default)]
struct Played {
    sessions: Vec<SessionResult>,
    warnings: Vec<String>,
}

struct OnTrace {
    played: Played,
    trace: TraceRecord,
    link: LinkSettings,
    notes: Vec<String>,
}

/// A run whose video and models have been read.
pub struct Simulator {
    run: RunSettings,
    factory: PolicyFactory,
    /// All but what depends on the trace.
    settings: SimSettings,
}

/// One trace, ready to be played on.
#[non_exhaustive]
pub struct Trial {
    pub sky: Arc<Constellation>,
    pub settings: SimSettings,
    pub trace: TraceRecord,
    /// What was assumed about the trace, and the reasons to distrust results on it.
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
}

impl Simulator {
    pub fn new(run: RunSettings, observer: &dyn Observer) -> Result<Self> {
        run.check()?;
        let mut settings = SimSettings::new(Arc::new(run.load_video(observer)?));
        settings.transport = run.transport();
        settings.behaviour = run.behaviour_for(&settings.video);
        settings.sessions = run.crowd.sessions;
        settings.background = run.crowd.background;
        settings.sharing = run.crowd.sharing;
        settings.split = if run.rules == Some(Rules::Authors) { Split::Attached } else { Split::Busy };
        settings.times_decisions = run.times_decisions;
        Ok(Self { factory: run.factory()?, run, settings })
    }

    pub fn viewers(&self) -> usize {
        self.run.crowd.users * self.run.crowd.sessions
    }

    pub fn dish(&self) -> Dish {
        self.run.dish()
    }

    pub fn split(&self) -> Split {
        self.settings.split
    }

    pub fn trial(&self, source: &Source) -> Result<Trial> {
        let network = match self.run.rules {
            Some(Rules::Authors) => authors::load(&self.run, source)?,
            _ => self.run.load_trace(source)?,
        };
        let trace = TraceRecord::of(&network);
        let has_optimum = self.run.policies.iter().any(|name| name.unlabelled() == PolicyName::Optimum);
        let plainest = if has_optimum { leo_sim::Transport::Fluid } else { self.settings.transport };
        let mut unmodelled = leo_sim::left_out(&network.trace, plainest);
        // The flag has a warning of its own.
        if network.link.aqm.is_some() && self.run.link.aqm.is_none() {
            unmodelled.push("the simulator leaves out its active queue; `run` applies it");
        }
        let mut warnings = network.warnings();
        warnings.extend(
            unmodelled
                .into_iter()
                .map(|what| Warning::new(WarningKind::Unmodelled, what).about(&network.name)),
        );
        let mut settings = self.settings.clone();
        settings.background_seed = seed_for(network.link.seed(), &trace.sha256);
        settings.link = network.link;
        Ok(Trial {
            sky: Arc::new(Constellation::new(network.trace)),
            settings,
            trace,
            notes: network.notes,
            warnings,
        })
    }

    #[doc(hidden)]
    pub fn factory(&self) -> &PolicyFactory {
        &self.factory
    }

    /// For one session.
    pub fn policy(&self, name: PolicyName, trial: &Trial) -> Result<Box<dyn Policy>> {
        self.factory.prepared(name, Some(&trial.sky), &trial.settings.video)
    }

    fn play(
        &self,
        name: PolicyName,
        trial: &Trial,
        own: Option<OwnPolicies<'_>>,
        observer: &dyn Observer,
    ) -> Result<Played> {
        let (mut played, trace) = (Played::default(), &trial.trace.name);
        if name.unlabelled() == PolicyName::Optimum {
            let best = optimum::offline_best(&trial.sky, &trial.settings);
            if let Some(most_qoe) = best.most_qoe.filter(|_| best.record.error.is_none()) {
                let (found, most) = (best.record.qoe, (most_qoe * 1e4).ceil() / 1e4);
                played.warnings.push(format!(
                    "{trace}: the video is too long for an exact {name}; it found {found:.4}, and proved a bound of {most:.4}"
                ));
            }
            played.sessions.push(best.record.into());
        } else {
            let policy = |_| match (name, own) {
                (PolicyName::Own(label), Some(own)) => Ok(self.dish().carry(own(label))),
                _ => self.policy(name, trial),
            };
            let mut policies =
                (0..self.viewers()).map(policy).collect::<std::result::Result<Vec<_>, Error>>()?;
            let mut borrowed: Vec<&mut dyn Policy> =
                policies.iter_mut().map(|policy| &mut **policy as _).collect();
            played.sessions = leo_sim::play_until(&trial.sky, trial.settings.clone(), &mut borrowed, || {
                observer.is_cancelled()
            });
        }
        if observer.is_cancelled() {
            return Err(Error::Cancelled);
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

    fn play_all(
        &self,
        source: &Source,
        is_drawn: bool,
        own: Option<OwnPolicies<'_>>,
        observer: &dyn Observer,
    ) -> Result<OnTrace> {
        if observer.is_cancelled() {
            return Err(Error::Cancelled);
        }
        let trial = self.trial(source)?;
        let policies = self.run.policies.par_iter().with_min_len(self.least_jobs());
        let each =
            policies.map(|&policy| self.play(policy, &trial, own, observer)).collect::<Result<Vec<_>>>()?;
        let Trial { sky, settings, mut trace, notes, warnings } = trial;
        let mut all = Played {
            sessions: Vec::new(),
            warnings: warnings.into_iter().map(|warning| warning.message).collect(),
        };
        for played in each {
            all.warnings.extend(played.warnings);
            all.sessions.extend(played.sessions);
        }
        trace.capacities = is_drawn.then(|| {
            Capacities::under(
                &sky,
                all.sessions.iter().map(|session| &session.record),
                settings.link.blackout().as_secs_f64(),
            )
        });
        Ok(OnTrace { played: all, trace, link: settings.link, notes })
    }
}

/// Plays each of the run's policies on each of `sources`, or with none on the default sky.
pub fn simulate(run: &RunSettings, sources: &[Source], observer: &dyn Observer) -> Result<Document> {
    simulate_with(run, sources, None, observer)
}

/// The same, for a run that may have policies of the caller's `own`.
pub fn simulate_with(
    run: &RunSettings,
    sources: &[Source],
    own: Option<OwnPolicies<'_>>,
    observer: &dyn Observer,
) -> Result<Document> {
    let simulator = Simulator::new(run.clone(), observer)?;
    let sources = if sources.is_empty() { &[Source::Default] } else { sources };
    let numbered = sources.par_iter().enumerate().with_min_len(simulator.least_jobs());
    let outcomes: Vec<_> = numbered
        .map(|(number, source)| simulator.play_all(source, number < DRAWN_TRACES, own, observer))
        .collect();

    let (mut all, mut traces, mut first_link) = (Played::default(), Vec::new(), None);
    for outcome in outcomes {
        let OnTrace { played, trace, link, notes } = outcome?;
        notes.iter().for_each(|note| observer.note(&trace.name, note));
        first_link.get_or_insert(link);
        traces.push(trace);
        all.warnings.extend(played.warnings);
        all.sessions.extend(played.sessions);
    }
    all.warnings.extend(simulator.factory.warnings(&run.policies, &run.qoe, run.live.is_some()));
    let mut settings = run.describe(&first_link.unwrap_or_default(), &simulator.settings.video);
    settings["transport"] = json!(simulator.settings.transport);
    if let Some(rules) = run.rules {
        settings["preset"] = json!(rules.to_string());
    }
    Ok(Document::new("sim", settings, traces, all.warnings, all.sessions))
}
