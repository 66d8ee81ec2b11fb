//! A user's program. It names every field and variant, so it stops compiling if one is added, and it uses each item
//! that another crate now defines.

use std::time::Duration;

use clap::Parser;
use leo_daemon::{Content, HolderChoice, Spec};
use leo_experiment::flags::{Ladder, SimFlags, Switch};
use leo_experiment::outside::protocol::{Answer, answer_of, question, video};
use leo_experiment::outside::{Correspondent, FAILED, Launcher, Outside};
use leo_experiment::{
    Crowd, LabOptions, Models, Observer, OwnPolicies, PlayerOptions, PredictorName, Rules, Run, Silent, Who,
};
use leo_policy::session::Habits;
use leo_policy::sharing::Sharing;
use leo_policy::{Policy, PolicyName, Rule};
use leo_traces::link::LinkOptions;
use leo_traces::prepare::{Adjustments, Source};

/// It has a flag that later releases have too.
#[derive(Parser)]
struct Flags {
    #[arg(long)]
    aqm: Option<u8>,
    #[command(flatten)]
    sim: SimFlags,
}

struct Lowest;

impl Correspondent for Lowest {
    fn exchange(&mut self, _: &str) -> Result<String, String> {
        Ok(r#"{"level": 0}"#.into())
    }
}

struct Deaf;

impl Observer for Deaf {
    fn played(&self, Who { policy: _, terminal: _, session: _ }: Who, _: &leo_player::Event<'_>) {}
}

fn by_hand() -> Run {
    let link = LinkOptions {
        preset: None,
        rtt: Some(Duration::from_millis(40)),
        blackout: None,
        blackout_mode: None,
        queue: None,
        uplink_queue: None,
        drop: None,
        loss: None,
        loss_burst: None,
        reconfiguration: None,
        end: None,
        seed: None,
    };
    Run {
        policies: vec!["mpc-mb".parse().unwrap(), PolicyName::own("lowest")],
        models: Models {
            predictor: PredictorName::Harmonic,
            predictor_model: None,
            model: None,
            candidates: 2,
            patience: Duration::from_secs(10),
        },
        player: PlayerOptions {
            reconnect: true,
            timeout: None,
            give_up: None,
            failover: Some(true),
            sky_noise: 0.0,
            sky_lag: Duration::ZERO,
        },
        crowd: Crowd { users: 2, background: 0, sessions: 1, sharing: Sharing::Fair },
        video: Default::default(),
        tracks: Default::default(),
        network: Adjustments {
            read: Default::default(),
            rate_mbps: None,
            satellites: None,
            scale: Some(0.5),
            uplink: None,
            delay: None,
            obstructions: vec!["best@5s+3s".parse().unwrap(), "best@30s+3s".parse().unwrap()],
            link,
        },
        hints: Default::default(),
        rules: None,
        transport: None,
        times_decisions: false,
    }
}

/// The QoE of four sessions that are described by hand, and of two that are described by flags.
pub fn scores() -> Vec<f64> {
    let own: OwnPolicies<'_> = &|_| Box::new(Outside::new(Lowest)) as Box<dyn Policy>;
    let sources = [Source::File("noaa".into())];
    let words = "program --aqm 7 --policy mpc-mb --users 2 --rtt 40ms --scale 0.5 --reconnect --failover on \
        --obstruct best@5s+3s --obstruct best@30s+3s";
    let flags = Flags::parse_from(words.split_whitespace());
    assert_eq!(flags.aqm, Some(7));
    let all = [
        leo_experiment::simulate_with(&by_hand(), &sources, Some(own), &Deaf).unwrap(),
        leo_experiment::simulate(&flags.sim.run(), &sources, &Silent).unwrap(),
    ];
    all.iter().flat_map(|results| &results.sessions).map(|session| session.qoe).collect()
}

/// A lab whose files and players are the user's with this id.
pub fn spec_for(uid: u32) -> Spec {
    let mut options = LabOptions::named("stored".parse().unwrap());
    options.user.uid = uid;
    let LabOptions { name: _, holder: HolderChoice::Auto, congestion: _, user: _, gives_up_root: false } =
        options
    else {
        unreachable!()
    };
    let (prepared, _) = by_hand().load_trace(&Source::File("noaa".into())).unwrap();
    let content = Content::Video(by_hand().load_video(&Silent).unwrap());
    match &content {
        Content::Video(_) | Content::Folder(_, _) => assert!(content.video().is_some()),
    }
    options.spec(&prepared, vec![Some(Rule::Mb)], Sharing::Fair, content)
}

#[expect(dead_code, reason = "it need only compile")]
fn names(rules: Rules, switch: Switch, predictor: PredictorName) {
    let (Rules::Pensieve | Rules::Authors) = rules;
    let (Switch::On | Switch::Off) = switch;
    let (PredictorName::Harmonic | PredictorName::Model | PredictorName::Oracle) = predictor;
    let _ = (Ladder(vec![300]), FAILED, Launcher::of_user, Crowd::MOST_USERS, Crowd::MOST_SESSIONS);
    let _ = (Answer::parse, Answer::decision, answer_of, question, video, Habits::PAPER);
    let _ = (leo_policy::onlooker::Onlooker::new, leo_policy::dish::Blur { noise: 0.0, lag_s: 0.0, seed: 0 });
    let _: fn() -> leo_daemon::Result<()> = || leo_daemon::serve(Models::in_daemon);
}
