//! Making a run in virtual time, on all cores.

use std::sync::Arc;

use leo_policy::background::seed_for;
use leo_policy::constellation::Constellation;
use leo_policy::results::SessionRecord;
use leo_policy::{Policy, PolicyName};
use leo_report::{Capacities, Results, TraceRecord};
use leo_sim::{Setup, Split, optimum};
use leo_traces::link::Link;
use leo_traces::prepare::{Prepared, Source};
use rayon::prelude::*;
use serde_json::json;

use crate::{Observer, PolicyMaker, Result, Rules, Run, authors};

/// A report draws sessions on this many traces at most.
const DRAWN_TRACES: usize = 12;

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

struct Simulation<'a> {
    run: &'a Run,
    maker: PolicyMaker,
    /// All but what depends on the trace.
    setup: Setup,
}

impl<'a> Simulation<'a> {
    fn new(run: &'a Run, observer: &dyn Observer) -> Result<Self> {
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
        Ok(Self { run, maker: run.maker()?, setup })
    }

    fn play(&self, name: PolicyName, sky: &Arc<Constellation>, setup: &Setup) -> Result<Played> {
        let mut played = Played::default();
        if name == PolicyName::Optimum {
            let best = optimum::bounded(sky, setup);
            if let Some(most_qoe) = best.most_qoe.filter(|_| best.record.error.is_none()) {
                let (found, most) = (best.record.qoe, (most_qoe * 1e4).ceil() / 1e4);
                played.warnings.push(format!(
                    "the video is too long for an exact {name}; it found {found:.4}, and proved a bound of {most:.4}"
                ));
            }
            played.sessions.push(best.record);
        } else {
            let mut policies = Vec::new();
            for _ in 0..self.run.crowd.users * self.run.crowd.sessions {
                policies.push(self.maker.prepared(name, Some(sky), &setup.video)?);
            }
            let mut borrowed: Vec<&mut dyn Policy> =
                policies.iter_mut().map(|policy| &mut **policy as _).collect();
            let split = if self.run.rules == Some(Rules::Authors) { Split::Attached } else { Split::Busy };
            played.sessions = leo_sim::simulate_split(sky, setup, split, &mut borrowed);
        }
        for session in &mut played.sessions {
            session.policy = name.to_string();
        }
        Ok(played)
    }

    fn play_all(&self, source: &Source, is_drawn: bool) -> Result<OnTrace> {
        let (Prepared { name, loaded, link }, mut warnings) = match self.run.rules {
            Some(Rules::Authors) => authors::prepare(self.run, source)?,
            _ => self.run.load_trace(source)?,
        };
        let mut trace = TraceRecord::new(&name, &loaded.trace);
        warnings.extend(leo_sim::unmodelled(&loaded.trace).into_iter().map(String::from));
        let sky = Arc::new(Constellation::new(loaded.trace));
        let setup = Setup { link, background_seed: seed_for(link.seed, &trace.sha256), ..self.setup.clone() };
        let each = self.run.policies.par_iter().map(|&policy| self.play(policy, &sky, &setup));
        let mut sessions = Vec::new();
        for played in each.collect::<Result<Vec<_>>>()? {
            warnings.extend(played.warnings);
            sessions.extend(
                played.sessions.into_iter().map(|session| SessionRecord { trace: name.clone(), ..session }),
            );
        }
        trace.capacities = is_drawn.then(|| Capacities::during(&sessions, &sky.trace, &link));
        let warnings = warnings.into_iter().map(|warning| format!("{name}: {warning}")).collect();
        Ok(OnTrace { played: Played { sessions, warnings }, trace, link, notes: loaded.notes })
    }
}

/// Plays each of the run's policies on each of `sources`, or with none on the default sky.
pub fn simulate(run: &Run, sources: &[Source], observer: &dyn Observer) -> Result<Results> {
    run.check()?;
    let simulation = Simulation::new(run, observer)?;
    let sources = if sources.is_empty() { &[Source::Default] } else { sources };
    let numbered = sources.par_iter().enumerate();
    let outcomes: Vec<_> =
        numbered.map(|(number, source)| simulation.play_all(source, number < DRAWN_TRACES)).collect();

    let (mut all, mut traces, mut first_link) = (Played::default(), Vec::new(), None);
    for outcome in outcomes {
        let OnTrace { played, trace, link, notes } = outcome?;
        notes.iter().for_each(|note| observer.note(&trace.name, note));
        first_link.get_or_insert(link);
        traces.push(trace);
        all.warnings.extend(played.warnings);
        all.sessions.extend(played.sessions);
    }
    let mut settings = run.describe(&first_link.unwrap_or_default(), &simulation.setup.video);
    settings["transport"] = json!(simulation.setup.transport);
    if let Some(rules) = run.rules {
        settings["preset"] = json!(rules.to_string());
    }
    Ok(Results::new("sim", settings, traces, all.warnings, all.sessions))
}
