//! The event loop. Every viewer and every background user is one flow with one next event.

mod network;
mod users;

use leo_policy::background::Background;
use leo_policy::constellation::Constellation;
use leo_policy::results::SessionRecord;
use leo_policy::session::Seat;
use leo_policy::sharing::{Sharing, prioritized_weights};
use leo_policy::unfinished::Programme;
use leo_policy::{Policy, Rule, Timing};

use crate::{Setup, Split};
use network::Network;
use users::{Browser, Viewer};

/// Plays one session for each of `policies`, in terminals of `setup.sessions` sessions each, and
/// returns their records without the names of policy and trace. Each policy must have been
/// [prepared](Policy::prepare) for the video.
pub fn simulate(
    constellation: &Constellation,
    setup: &Setup,
    policies: &mut [&mut dyn Policy],
) -> Vec<SessionRecord> {
    simulate_split(constellation, setup, Split::Busy, policies)
}

/// The same, with a choice of who shares a satellite.
pub fn simulate_split(
    constellation: &Constellation,
    setup: &Setup,
    split: Split,
    policies: &mut [&mut dyn Policy],
) -> Vec<SessionRecord> {
    let viewer_terminals = policies.len().div_ceil(setup.sessions);
    let leaders = policies.iter().step_by(setup.sessions).map(|policy| policy.rule());
    let rules: Vec<Rule> = leaders.chain(std::iter::repeat_n(Rule::Mb, setup.background)).collect();
    let terminals =
        (0..policies.len()).map(|flow| flow / setup.sessions).chain(viewer_terminals..rules.len());
    let mut network = Network::new(constellation, setup, &rules, terminals);
    if split == Split::Attached {
        network.reserve_for(viewer_terminals);
    }

    let seat = |flow: usize| Seat {
        terminal: flow / setup.sessions,
        session: flow % setup.sessions,
        sessions: setup.sessions,
    };
    let mut viewers: Vec<Viewer<'_>> = policies
        .iter_mut()
        .enumerate()
        .map(|(flow, policy)| Viewer::new(flow, seat(flow), &mut **policy, setup, &mut network))
        .collect();
    let browser = |user: usize| {
        Browser::new(viewers.len() + user, Background::new(setup.background_seed, user), &mut network)
    };
    let mut browsers: Vec<Browser> = (0..setup.background).map(browser).collect();

    let mut playing = viewers.len();
    // A lone viewer steers itself, and has nobody's use to measure.
    let mut tick_s =
        if viewers.len() + browsers.len() > 1 { setup.start_s.floor() + 1.0 } else { f64::INFINITY };
    while playing > 0 {
        let (flow, flow_s) = network.next_event();
        let change_s = tick_s.min(network.next_change_s);
        if change_s <= flow_s && change_s.is_finite() {
            network.now_s = change_s;
            let is_tick = change_s == tick_s;
            if is_tick {
                tick_s += 1.0;
                network.sample();
            }
            network.steer(&rules, is_tick);
            if is_tick && setup.sharing == Sharing::Prioritized {
                let view = constellation.view(change_s, 0, &network.crowd);
                network.set_weights(prioritized_weights(
                    &setup.video,
                    Timing::from(&setup.link),
                    &view,
                    &network.leaders(None),
                    rules.len(),
                ));
            }
            continue;
        }
        network.now_s = flow_s;
        let Some(event) = network.step(flow) else { continue };
        match viewers.get_mut(flow) {
            Some(viewer) => playing -= usize::from(viewer.handle(event, &mut network)),
            None => browsers[flow - viewers.len()].handle(event, &mut network),
        }
    }
    let mut records: Vec<SessionRecord> = viewers.into_iter().filter_map(Viewer::into_record).collect();
    let (programme, sessions) = (Programme { video: &setup.video, habits: setup.habits }, records.len());
    records.iter_mut().for_each(|record| programme.score_under(constellation, sessions, record));
    records
}
