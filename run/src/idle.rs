//! Flags that change nothing in the run that they are given to. They are accepted, and each gets a warning.

use leo_policy::sharing::Sharing;
use leo_policy::{PolicyName, PolicySettings, PredictorName};
use leo_sim::Transport;
use leo_traces::link::LinkSettings;
use leo_traces::prepare::TraceSettings;
use leo_traces::{Warning, WarningKind};

use crate::RunSettings;

/// A warning for each of the `flags` that is given, unless they are `used`.
fn unless(used: bool, why: &str, flags: &[(&str, bool)]) -> Vec<Warning> {
    let given = flags.iter().filter(|(_, is_given)| *is_given && !used);
    given
        .map(|(flag, _)| {
            Warning::new(WarningKind::IdleFlag((*flag).into()), format!("{flag} has no effect: {why}"))
        })
        .collect()
}

pub fn of_models(models: &PolicySettings, policies: &[PolicyName]) -> Vec<Warning> {
    let has_mpc = policies.iter().any(|name| name.uses_predictor());
    let has_joint_rl = policies.iter().any(|name| matches!(name.unlabelled(), PolicyName::JointRl(_)));
    [
        unless(
            has_mpc,
            "only the MPC policies use one",
            &[("--predictor", models.predictor != PredictorName::Harmonic)],
        ),
        unless(
            has_joint_rl && models.model.is_none(),
            "it picks among the shipped networks of the joint RL policies",
            &[("--candidates", models.candidates != PolicySettings::default().candidates)],
        ),
    ]
    .concat()
}

/// What the simulator leaves out of a link.
pub fn in_simulator(trace: &TraceSettings, link: &LinkSettings, transport: Transport) -> Vec<Warning> {
    let of_packets = [
        ("--drop", link.drop.is_some()),
        ("--aqm", link.aqm.is_some()),
        ("--ecn", link.ecn()),
        ("--uplink-loss", link.uplink_loss.is_some()),
        ("--jitter", link.jitter.is_some()),
        ("--reorder", link.reorder.is_some()),
        ("--mtu", link.mtu.is_some()),
        ("--tcp-buffer", link.tcp_buffer.is_some()),
        ("--uplink", trace.uplink.is_some()),
        ("--uplink-queue", link.uplink_queue.is_some()),
    ];
    let of_tcp = [
        ("--loss-burst", link.loss_burst.is_some()),
        ("--outage-hold", link.outage_hold.is_some()),
        ("--queue", link.queue.is_some()),
        ("--blackout-mode", link.blackout_mode.is_some()),
    ];
    [
        unless(false, "the simulator has no packets; `run` applies it", &of_packets),
        unless(transport == Transport::Tcp, "only --transport tcp models it", &of_tcp),
    ]
    .concat()
}

/// For a run in any place.
pub fn of_run(run: &RunSettings) -> Vec<Warning> {
    let has_player = run.policies.iter().any(|name| name.unlabelled() != PolicyName::Optimum);
    let of_player = [
        ("--failover", run.player.failover == Some(true)),
        ("--sky-noise", run.player.sky_noise > 0.0),
        ("--sky-lag", !run.player.sky_lag.is_zero()),
        ("--timeout", run.player.timeout.is_some()),
        ("--reconnect", run.player.reconnect),
        ("--transport", run.transport == Some(Transport::Tcp)),
    ];
    let is_prioritized = run.crowd.sharing == Sharing::Prioritized;
    [
        of_models(&run.models, &run.policies),
        unless(has_player, "optimum is a search under the fluid model, with no player", &of_player),
        unless(run.crowd.users > 1, "it needs two --users or more", &[("--sharing", is_prioritized)]),
    ]
    .concat()
}

pub fn of_simulation(run: &RunSettings) -> Vec<Warning> {
    let has_connections = run.transport() == Transport::Tcp;
    [
        of_run(run),
        in_simulator(&run.trace, &run.link, run.transport()),
        unless(
            has_connections,
            "only --transport tcp has connections",
            &[("--reconnect", run.player.reconnect)],
        ),
    ]
    .concat()
}
