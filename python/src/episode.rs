//! A simulation that Python runs from one decision to the next.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use leo_learn::state::{Layout, MOST_CANDIDATES, State};
use leo_policy::dish::Dish;
use leo_policy::live::{LiveWeights, Playhead, SpeedControl};
use leo_policy::{Behaviour, Decision, HandoffRule, Observation, Peers, Policy, PolicyName, Progress, Video};
use leo_run::outside::protocol::{self, Answer};
use leo_run::{Observer, Simulator, Trial};
use leo_sim::{Engine, Turn};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::options::{run_of, sources_of, wrong};
use crate::simulate::Caller;

/// A policy that decides what it was last told. All else is its guide's, if it has one.
struct Commanded {
    decision: Decision,
    /// Only an answer that has a speed gives one.
    speed_control: Option<SpeedControl>,
    dish: Dish,
    guide: Option<Box<dyn Policy>>,
}

impl Policy for Commanded {
    fn decide(&mut self, _: &Observation<'_>) -> Decision {
        self.decision
    }

    fn begin_session(&mut self, behaviour: &Behaviour) {
        self.guide.iter_mut().for_each(|guide| guide.begin_session(behaviour));
    }

    fn handoff_rule(&self) -> HandoffRule {
        self.guide.as_ref().map_or(HandoffRule::Mb, |guide| guide.handoff_rule())
    }

    fn peers(&self) -> Peers {
        self.guide.as_ref().map_or(Peers::FromNetwork, |guide| guide.peers())
    }

    fn watch_every_s(&self) -> Option<f64> {
        self.guide.as_ref()?.watch_every_s()
    }

    fn watch(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<Decision> {
        self.guide.as_mut()?.watch(seen, progress)
    }

    fn see_playhead(&mut self, playhead: &Playhead) {
        self.guide.iter_mut().for_each(|guide| guide.see_playhead(playhead));
    }

    fn speed_control(&self) -> SpeedControl {
        self.speed_control.or(self.guide.as_ref().map(|guide| guide.speed_control())).unwrap_or_default()
    }

    fn dish(&self) -> Dish {
        self.dish
    }
}

/// A live observation ends with the latency, over this, and the speed.
const LATENCY_SCALE_S: f64 = 10.0;
/// No input is larger.
const HIGHEST_INPUT: f64 = 6.0;

fn inputs(layout: Layout, video: &Video) -> usize {
    layout.inputs() + if video.live().is_some() { 2 } else { 0 }
}

/// The traces, the video and the settings that episodes share.
#[pyclass(frozen)]
pub struct World {
    simulator: Simulator,
    trials: Vec<Trial>,
    layout: Layout,
    guide: Option<PolicyName>,
    #[pyo3(get)]
    warnings: Vec<String>,
}

#[pymethods]
impl World {
    #[new]
    fn new(
        traces: Vec<PathBuf>,
        flags: Vec<String>,
        guide: Option<&str>,
        note: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let (mut run, notes) = (run_of(&flags)?, Caller::default());
        let guide = guide.map(str::parse).transpose().map_err(wrong)?;
        run.policies = guide.into_iter().collect();
        let candidates = run.models.candidates.min(MOST_CANDIDATES);
        let simulator = Simulator::new(run, &notes).map_err(wrong)?;
        let trials: Vec<Trial> = (sources_of(&traces)?.iter().map(|source| simulator.trial(source)))
            .collect::<Result<_, _>>()
            .map_err(wrong)?;
        for trial in &trials {
            trial.notes.iter().for_each(|note| notes.note(&trial.trace.name, note));
        }
        notes.tell(note)?;
        let video = &trials[0].settings.video;
        if video.chunks() < 2 {
            return Err(wrong("the video has one chunk, and no policy chooses the first; give a longer one"));
        }
        let layout = Layout { levels: video.levels(), candidates };
        let warnings =
            trials.iter().flat_map(|trial| trial.warnings.iter().map(ToString::to_string)).collect();
        Ok(Self { simulator, trials, layout, guide, warnings })
    }

    /// Each trace's name and length in seconds.
    #[getter]
    fn traces(&self) -> Vec<(String, f64)> {
        self.trials.iter().map(|trial| (trial.trace.name.clone(), trial.sky.trace.duration_s())).collect()
    }

    #[getter]
    fn viewers(&self) -> usize {
        self.simulator.viewers()
    }

    /// The length of an observation, and the number of actions.
    #[getter]
    fn shape(&self) -> (usize, usize) {
        (inputs(self.layout, &self.trials[0].settings.video), self.layout.actions())
    }

    /// The video's JSON.
    fn video(&self) -> String {
        let video = &self.trials[0].settings.video;
        if video.live().is_some() { protocol::video(&video.nominal()) } else { protocol::video(video) }
            .to_string()
    }

    fn begin(&self, trace: usize, start_s: f64) -> PyResult<Episode> {
        let trial = self.trials.get(trace).ok_or_else(|| wrong(format!("there is no trace {trace}")))?;
        if !(0.0..=leo_traces::MAX_DURATION_S).contains(&start_s) {
            return Err(wrong("start_s must be from 0 to 31 days"));
        }
        let policy = |_| {
            let guide =
                self.guide.map(|name| self.simulator.policy(name, trial)).transpose().map_err(wrong)?;
            Ok(Commanded {
                decision: Decision { level: 0, satellite: None },
                speed_control: None,
                dish: self.simulator.dish(),
                guide,
            })
        };
        let policies: Vec<Commanded> = (0..self.viewers()).map(policy).collect::<PyResult<_>>()?;
        let mut settings = trial.settings.clone();
        settings.start_s = start_s;
        let engine = OwnedEngine::new(trial.sky.clone(), |sky| {
            Engine::start(sky, settings, policies.iter().map(Policy::handoff_rule))
        });
        let paid = vec![Paid::default(); policies.len()];
        Ok(Episode(Mutex::new(Playing {
            engine,
            policies,
            paid,
            layout: self.layout,
            state: None,
            advice: None,
        })))
    }
}

self_cell::self_cell!(
    struct OwnedEngine {
        owner: Arc<leo_policy::constellation::Constellation>,
        #[not_covariant]
        dependent: Engine,
    }
);

/// The chunks for which a viewer has been rewarded, and the sum.
#[derive(Clone, Copy, Default)]
struct Paid {
    chunks: usize,
    sum: f64,
}

/// A viewer whose turn has come.
struct Step {
    viewer: usize,
    reward: f64,
    has_ended: bool,
}

struct Playing {
    engine: OwnedEngine,
    policies: Vec<Commanded>,
    paid: Vec<Paid>,
    layout: Layout,
    /// The viewer who must decide, and what it sees.
    state: Option<(usize, State)>,
    /// The JSON of its guide's decision.
    advice: Option<String>,
}

impl Playing {
    /// Shows `look` the open question, and the asked viewer's guide.
    fn observe<T>(
        &mut self,
        viewer: usize,
        look: impl FnOnce(Option<&mut dyn Policy>, &Observation<'_>) -> T,
    ) -> Option<T> {
        let policy = &mut self.policies[viewer];
        self.engine
            .with_dependent(|_, engine| engine.playhead(viewer))
            .inspect(|playhead| policy.see_playhead(playhead));
        let (peers, dish) = (policy.peers(), policy.dish);
        let guide = policy.guide.as_mut().map(|guide| &mut **guide as &mut dyn Policy);
        self.engine.with_dependent(|_, engine| engine.observe(peers, dish, |seen| look(guide, seen)))
    }

    fn asked(&self) -> PyResult<usize> {
        self.state
            .as_ref()
            .map(|state| state.0)
            .ok_or_else(|| wrong("no decision is open; reset the environment"))
    }

    /// Chunks' rewards that a viewer has not had. With its last, the sum comes to its QoE for each chunk but the first.
    fn pay(&mut self, viewer: usize) -> f64 {
        let paid = &mut self.paid[viewer];
        self.engine.with_dependent(|_, engine| {
            let settings = engine.settings();
            let (chunks, before) = (engine.chunks(viewer), paid.sum);
            let video = &settings.video;
            let level =
                |at: usize| video.bitrates_kbps().partition_point(|&kbps| kbps < chunks[at].bitrate_kbps);
            let new = paid.chunks.max(1)..chunks.len();
            let weights = LiveWeights::of(video.bitrates_kbps());
            let live_penalty = |at: usize| {
                let live = engine.live_chunks(viewer).get(at);
                live.map_or(0.0, |live| weights.latency_penalty(live) + weights.speed_penalty(live))
            };
            let mut reward: f64 = new
                .map(|at| video.reward(at, level(at), level(at - 1), chunks[at].stall_s) - live_penalty(at))
                .sum();
            if let Some(record) = engine.record(viewer).filter(|record| record.error.is_some()) {
                let planned =
                    settings.video.chunks().min(settings.behaviour.most_chunks.unwrap_or(usize::MAX));
                reward = record.qoe * (planned - 1) as f64 - before;
            }
            *paid = Paid { chunks: chunks.len(), sum: before + reward };
            reward
        })
    }

    fn choose(&mut self, action: usize) -> PyResult<()> {
        let actions = self.layout.actions();
        match &self.state {
            Some(_) if action >= actions => {
                return Err(wrong(format!("an action must be from 0 to {}", actions - 1)));
            }
            Some((viewer, state)) => {
                let policy = &mut self.policies[*viewer];
                (policy.decision, policy.speed_control) = (state.decision(action), None);
            }
            None => {}
        }
        Ok(())
    }

    fn advance(&mut self) -> PyResult<Step> {
        let mut policies: Vec<&mut dyn Policy> = self.policies.iter_mut().map(|policy| policy as _).collect();
        let turn = self.engine.with_dependent_mut(|_, engine| engine.next_turn(&mut policies));
        (self.state, self.advice) = (None, None);
        let (Turn::Asks(viewer) | Turn::Ended(viewer)) =
            turn.ok_or_else(|| wrong("the episode is over; reset the environment"))?;
        let layout = self.layout;
        let seen = self.observe(viewer, |guide, seen| {
            let advice = guide.map(|guide| protocol::answer_of(seen, guide.decide(seen)).to_string());
            (State::of(seen, layout), advice)
        });
        if let Some((mut state, advice)) = seen {
            let playhead = self.engine.with_dependent(|_, engine| engine.playhead(viewer));
            let live = playhead
                .into_iter()
                .flat_map(|playhead| [playhead.latency_s / LATENCY_SCALE_S, playhead.speed]);
            state.own.extend(live.map(|input| input.clamp(0.0, HIGHEST_INPUT) as f32));
            (self.state, self.advice) = (Some((viewer, state)), advice);
        }
        if let Some(failure) = self.policies[viewer].guide.as_ref().and_then(|guide| guide.failure()) {
            return Err(wrong(failure));
        }
        Ok(Step { viewer, reward: self.pay(viewer), has_ended: self.state.is_none() })
    }

    /// Adds the observation's `float32`s to `bytes`. They are zeros for a viewer that has ended.
    fn write_observation(&self, bytes: &mut Vec<u8>) {
        match &self.state {
            Some((_, state)) => bytes.extend(state.own.iter().flat_map(|value| value.to_ne_bytes())),
            None => {
                let inputs =
                    self.engine.with_dependent(|_, engine| inputs(self.layout, &engine.settings().video));
                bytes.resize(bytes.len() + inputs * size_of::<f32>(), 0);
            }
        }
    }
}

#[pyclass(frozen)]
pub struct Episode(Mutex<Playing>);

impl Episode {
    fn playing(&self) -> MutexGuard<'_, Playing> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Episode {
    /// Takes the action, if a decision is open, and runs to the next turn.
    /// Gives its viewer, that viewer's observation and reward, and whether it has ended.
    #[pyo3(signature = (action=None))]
    fn step<'py>(
        &self,
        py: Python<'py>,
        action: Option<usize>,
    ) -> PyResult<(usize, Bound<'py, PyByteArray>, f64, bool)> {
        let (mut playing, mut bytes) = (self.playing(), Vec::with_capacity(256));
        action.map(|action| playing.choose(action)).transpose()?;
        let Step { viewer, reward, has_ended } = playing.advance()?;
        playing.write_observation(&mut bytes);
        Ok((viewer, PyByteArray::new(py, &bytes), reward, has_ended))
    }

    /// Makes an outside policy's answer the decision of the next step.
    fn answer(&self, line: &str) -> PyResult<()> {
        let mut playing = self.playing();
        let (viewer, answer) = (playing.asked()?, Answer::parse(line).map_err(wrong)?);
        let decision =
            playing.observe(viewer, |_, seen| answer.decision(seen, None)).transpose().map_err(wrong)?;
        playing.policies[viewer].decision = decision.flatten().expect("an open question has a decision");
        playing.policies[viewer].speed_control =
            Some(answer.speed_control()).filter(|control| control.fixed.is_some());
        Ok(())
    }

    /// The JSON of the open question, without the video.
    fn question(&self) -> PyResult<Option<String>> {
        let mut playing = self.playing();
        let viewer = playing.asked()?;
        let limit_s = playing.engine.with_dependent(|_, engine| engine.settings().behaviour.buffer_limit_s);
        let playhead = playing.engine.with_dependent(|_, engine| engine.playhead(viewer)).unwrap_or_default();
        Ok(playing.observe(viewer, |_, seen| {
            let mut question = protocol::question(seen, None);
            question["buffer_limit_s"] = limit_s.into();
            protocol::add_playhead(&mut question, seen.video, &playhead);
            question.to_string()
        }))
    }

    fn advice(&self) -> Option<String> {
        self.playing().advice.clone()
    }

    /// Whether each action means what it says. One for a satellite that is not in view stays.
    fn allowed(&self) -> Vec<bool> {
        let playing = self.playing();
        playing
            .state
            .as_ref()
            .map_or_else(|| vec![true; playing.layout.actions()], |state| state.1.allowed.clone())
    }

    /// The QoE of a viewer that has ended, and why it gave up if it did.
    fn outcome(&self, viewer: usize) -> Option<(f64, Option<String>)> {
        let playing = self.playing();
        let record =
            |engine: &Engine<'_>| engine.record(viewer).map(|record| (record.qoe, record.error.clone()));
        playing.engine.with_dependent(|_, engine| record(engine))
    }
}

type Steps<'py> = (Vec<usize>, Bound<'py, PyByteArray>, Vec<f64>, Vec<bool>);

/// [`Episode::step`] for each, without the interpreter's lock.
#[pyfunction]
pub fn step_all<'py>(
    py: Python<'py>,
    episodes: Vec<Py<Episode>>,
    actions: Vec<usize>,
) -> PyResult<Steps<'py>> {
    if episodes.len() != actions.len() {
        return Err(wrong(format!(
            "there are {} environments, and {} actions",
            episodes.len(),
            actions.len()
        )));
    }
    let (mut viewers, mut bytes, mut rewards, mut ended) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    py.detach(|| -> PyResult<()> {
        episodes
            .iter()
            .zip(&actions)
            .try_for_each(|(episode, &action)| episode.get().playing().choose(action))?;
        for episode in &episodes {
            let mut playing = episode.get().playing();
            let step = playing.advance()?;
            playing.write_observation(&mut bytes);
            viewers.push(step.viewer);
            rewards.push(step.reward);
            ended.push(step.has_ended);
        }
        Ok(())
    })?;
    Ok((viewers, PyByteArray::new(py, &bytes), rewards, ended))
}
