//! Training, export and inference.

use std::process::Command;
use std::sync::Arc;

use leo_learn::agent::{Agent, Model};
use leo_learn::forecast::{Forecaster, errors};
use leo_learn::state::{PEER_FEATURES, PEERS};
use leo_learn::train::{Set, Settings, Size, Trainer};
use leo_policy::constellation::Constellation;
use leo_policy::results::SessionRecord;
use leo_policy::sky::SatelliteView;
use leo_policy::{Policy, PolicyName, Scope, Video};
use leo_sim::{Setup, simulate};
use leo_traces::generate::datasets::{Dataset, Split};
use leo_traces::{Trace, random, read};
use rand::Rng;

/// A looks best at first and then carries almost nothing, while B could carry the top level twice over.
fn lure() -> Trace {
    read::from_bytes(b"time,A,B,C\n0,9,6,\n0.01,0.4,6,\n99,0.4,6,\n", &read::Options::default())
        .unwrap()
        .trace
}

fn trainer(scope: Scope, steps: u64) -> Trainer {
    let size = Size { filters: 8, hidden: 32, dense: false };
    let quick = Settings {
        size,
        steps,
        batch: 512,
        minibatch: 128,
        learning_rate: [3e-3; 2],
        validation_episodes: 2,
        among: 0,
        ..Settings::paper(Some(scope))
    };
    let users = if scope == Scope::Global { vec![3] } else { vec![1] };
    Trainer::new(
        Settings { users, ..quick },
        vec![Set::new(vec![lure(); 2], Default::default()).unwrap()],
        None,
    )
    .unwrap()
}

fn finished(mut trainer: Trainer) -> Trainer {
    while !trainer.is_finished() {
        trainer.advance().unwrap();
    }
    trainer
}

fn play(model: Vec<u8>, trace: Trace) -> SessionRecord {
    let (video, model) = (Arc::new(Video::paper()), Arc::new(Model::new("it", model).unwrap()));
    let mut agent = Agent::new(PolicyName::JointRl(Scope::LocalPlus), Some(model), 2).unwrap();
    agent.prepare(&video).unwrap();
    simulate(&Constellation::new(trace), &Setup::new(video), &mut [&mut agent]).remove(0)
}

#[test]
fn a_short_run_learns_to_hand_off_once_and_take_the_top_level() {
    let untrained = play(trainer(Scope::LocalPlus, 1).model(), lure());
    let trained = play(finished(trainer(Scope::LocalPlus, 30_000)).model(), lure());
    // The best is 2.85 less one rise of 2.55 in 48 chunks.
    assert!(untrained.qoe < 2.0 && trained.qoe > 2.7, "{} and then {}", untrained.qoe, trained.qoe);
    assert_eq!(trained.handoffs, 1);
}

#[test]
fn a_resumed_run_equals_an_unbroken_one() {
    let folder = tempfile::tempdir().unwrap();
    let mut first = trainer(Scope::LocalPlus, 4000);
    (0..3).for_each(|_| _ = first.advance().unwrap());
    first.save(folder.path()).unwrap();
    let mut second = trainer(Scope::LocalPlus, 4000);
    second.resume(folder.path()).unwrap();
    assert!(second.steps() > 1000 && finished(second).model() == finished(first).model());
    assert!(
        trainer(Scope::Local, 4000).resume(folder.path()).unwrap_err().to_string().contains("another run")
    );
}

#[test]
fn the_trainer_ort_and_onnxruntime_agree() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), random(1, 0));
    for scope in [Scope::Local, Scope::Global] {
        let trainer = finished(trainer(scope, 3000));
        trainer.save(folder.path()).unwrap();
        let state: Vec<f32> = (0..40).map(|_| random.random()).collect();
        let peers: Vec<f32> = (0..PEERS * PEER_FEATURES)
            .map(|at| if at < 5 * PEER_FEATURES { random.random() } else { 0.0 })
            .collect();
        let mut python = Command::new("python3");
        python
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/peers/onnx_scores.py"))
            .arg(folder.path().join("model.onnx"));
        let output =
            python.arg(serde_json::json!({ "state": state, "peers": peers }).to_string()).output().unwrap();
        let theirs: Vec<f32> = serde_json::from_slice(&output.stdout)
            .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
        let (own, ort) = (
            trainer.network().outputs(&state, &peers).unwrap(),
            Model::new("it", trainer.model()).unwrap().scores(&state, &peers).unwrap(),
        );
        assert_eq!([own.len(), ort.len(), theirs.len()], [6; 3]);
        assert!(
            (0..6).all(|at| (own[at] - ort[at]).abs().max((own[at] - theirs[at]).abs()) < 1e-5),
            "{own:?} {ort:?} {theirs:?}"
        );
    }
}

#[test]
fn a_satellite_out_of_view_is_never_chosen() {
    let eager = finished(trainer(Scope::LocalPlus, 10_000)).model();
    let alone = read::from_bytes(b"time,A,B\n0,0.4,\n", &read::Options::default()).unwrap().trace;
    assert!(play(eager.clone(), lure()).handoffs > 0);
    assert_eq!(play(eager, alone).handoffs, 0);
}

#[test]
fn a_damaged_model_is_refused_or_runs() {
    let (whole, mut random) = (trainer(Scope::Global, 1).model(), random(2, 0));
    let mut refused = 0;
    for _ in 0..150 {
        let mut bytes = whole.clone();
        // The graph is at the start, and the weights follow it.
        bytes[random.random_range(0..700)] = random.random();
        match Model::new("it", bytes) {
            Ok(model) => {
                assert_eq!(model.scores(&[0.1; 40], &[0.0; PEERS * PEER_FEATURES]).unwrap().len(), 6)
            }
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 50, "{refused}");
}

#[test]
fn the_shipped_predictor_beats_the_harmonic_mean_and_needs_no_geometry() {
    let traces: Vec<Trace> =
        Dataset::Noaa.members(Split::Test, 0)[..3].iter().map(|member| member.generate()).collect();
    let found = errors(&Forecaster::shipped(), &traces);
    assert!(
        found.forecasts > 1000
            && found.model[0] < found.harmonic_mean[0]
            && found.model[1] < found.harmonic_mean[1],
        "{found:?}"
    );
    let (rates, _) = Forecaster::shipped()
        .forecast(&SatelliteView { past_mbps: vec![50.0; 10], ..SatelliteView::default() });
    assert!(rates.iter().all(|rate| (rate - 50.0).abs() < 5.0), "{rates:?}");
}
