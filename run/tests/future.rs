//! No policy sees the future: two skies that are the same up to some moment get the same decisions up to it.

use std::sync::Arc;

use leo_policy::constellation::Constellation;
use leo_policy::sharing::Sharing;
use leo_policy::{
    Behaviour, Decision, HandoffRule, Observation, Peers, Policy, PolicyName, Progress, Rule, Video,
};
use leo_policy::{PolicySettings, PredictorName};
use leo_run::PolicyFactory;
use leo_sim::{SimSettings, play};
use leo_traces::{NS_PER_S, Satellite, Trace, random};
use rand::Rng;

const SECONDS: u64 = 60;
const VIEWERS: usize = 2;

/// Notes each of a policy's answers, with its time.
struct Recorded {
    policy: Box<dyn Policy>,
    answers: Vec<(f64, Option<Decision>)>,
}

impl Policy for Recorded {
    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let decision = self.policy.decide(seen);
        self.answers.push((seen.sky.view().time_s, Some(decision)));
        decision
    }

    fn watch(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<Decision> {
        let decision = self.policy.watch(seen, progress);
        self.answers.push((seen.sky.view().time_s, decision));
        decision
    }

    fn handoff_rule(&self) -> HandoffRule {
        self.policy.handoff_rule()
    }

    fn begin_session(&mut self, behaviour: &Behaviour) {
        self.policy.begin_session(behaviour);
    }

    fn rule(&self) -> Rule {
        self.policy.rule()
    }

    fn peers(&self) -> Peers {
        self.policy.peers()
    }

    fn watch_every_s(&self) -> Option<f64> {
        self.policy.watch_every_s()
    }
}

/// Three rough satellites. From `fork_s` on, only the one that is `favoured` is any good.
fn sky(fork_s: u64, favoured: u64) -> Arc<Constellation> {
    let satellite = |index: u64| {
        let mut random = random(7, index);
        let step = |second: u64| {
            let rough = if random.random_bool(0.1) { 0.0 } else { random.random_range(0.5..5.0) };
            let later = if index == favoured { 20.0 } else { 0.1 };
            (second * NS_PER_S, if second < fork_s { rough } else { later })
        };
        Satellite::new(index.to_string(), (0..SECONDS).map(step).collect())
    };
    Arc::new(Constellation::new(Trace::new(SECONDS * NS_PER_S, (0..3).map(satellite).collect())))
}

/// Whether anything that comes after some moment changes a decision before it.
fn sees_the_future(name: PolicyName, models: &PolicySettings) -> bool {
    let mut setup = SimSettings::new(Arc::new(Video::paper().cut(None, None, Some(20)).unwrap()));
    (setup.background, setup.sharing) = (3, Sharing::Prioritized);
    // The model of TCP sizes its queues by the whole trace's mean, so downloads would differ from the start.
    setup.transport = leo_sim::Transport::Fluid;
    let maker = PolicyFactory::load(models).unwrap();
    let answers_before = |fork_s: u64, favoured: u64| {
        let sky = sky(fork_s, favoured);
        let recorded = |_| Recorded {
            policy: maker.prepared(name, Some(&sky), &setup.video).unwrap(),
            answers: Vec::new(),
        };
        let mut viewers: Vec<Recorded> = (0..VIEWERS).map(recorded).collect();
        play(
            &sky,
            setup.clone(),
            &mut viewers.iter_mut().map(|each| each as &mut dyn Policy).collect::<Vec<_>>(),
        );
        let answers = viewers.into_iter().flat_map(|viewer| viewer.answers);
        let before: Vec<_> = answers.filter(|answer| answer.0 < fork_s as f64).collect();
        assert!(before.len() >= VIEWERS, "{name} decided nothing before {fork_s} s");
        before
    };
    (5..25).any(|fork_s| answers_before(fork_s, 0) != answers_before(fork_s, 1))
}

fn with(predictor: PredictorName) -> PolicySettings {
    let mut settings = PolicySettings::default();
    settings.predictor = predictor;
    settings
}

#[test]
fn no_policy_sees_the_future_with_either_predictor() {
    for name in PolicyName::all().filter(|&name| name != PolicyName::Optimum) {
        for predictor in [PredictorName::Harmonic, PredictorName::Model] {
            assert!(!sees_the_future(name, &with(predictor)), "{name} with {predictor:?}");
        }
    }
    let mut among_four = PolicySettings::default();
    among_four.candidates = 4;
    assert!(!sees_the_future("joint-rl-l-plus".parse().unwrap(), &among_four));
}

#[test]
fn the_oracle_is_caught_seeing_it() {
    for name in ["mpc-mb", "joint-mpc", "joint-mpc-central"] {
        assert!(sees_the_future(name.parse().unwrap(), &with(PredictorName::Oracle)), "{name}");
    }
}
