//! What the network itself decides: the handoffs of terminals that no player steers, failover, and prioritized shares.
//!
//! The daemon and the simulator each implement [`Network`], and pass the time.

use std::sync::Arc;

use crate::constellation::{Constellation, Crowd};
use crate::dish::LISTEN_EVERY_S;
use crate::sharing::prioritized_weights;
use crate::sky::Sky;
use crate::{HandoffRule, Peer, Timing, Video};

/// Who may move a terminal at the moment.
#[derive(Debug, Clone, Copy)]
pub struct Control {
    /// With none, it stays even on a satellite that has set.
    pub rule: Option<HandoffRule>,
    /// The rule then counts only when its satellite sets.
    pub has_player: bool,
    pub fails_over: bool,
    pub is_in_blackout: bool,
}

/// The terminals that a [`Scheduler`] acts on.
pub trait Network {
    type Error;

    fn constellation(&self) -> &Constellation;

    fn crowd(&self) -> &Crowd;

    fn control(&self, terminal: usize) -> Control;

    /// The last report of each terminal's first session.
    fn viewers(&self) -> Vec<Peer>;

    /// Tells the crowd what each terminal has received.
    fn measure_use(&mut self) -> Result<(), Self::Error>;

    fn hand_off(&mut self, terminal: usize, satellite: usize) -> Result<(), Self::Error>;

    fn set_weights(&mut self, weights: Vec<f64>) -> Result<(), Self::Error>;
}

/// The satellite to escape to, if the terminal's own is silent.
pub fn failover(rule: HandoffRule, sky: &dyn Sky) -> Option<usize> {
    sky.is_silent().then(|| rule.escape(sky.view()))?
}

#[derive(Debug, Clone)]
pub struct Scheduler {
    timing: Timing,
    /// The video by which to plan prioritized shares, if they are on.
    prioritized: Option<Arc<Video>>,
    /// It ticks at each whole second.
    next_tick_s: f64,
}

impl Scheduler {
    pub fn new(time_s: f64, timing: Timing, prioritized: Option<Arc<Video>>) -> Self {
        Self { timing, prioritized, next_tick_s: time_s.floor() + 1.0 }
    }

    /// For a network whose one terminal steers itself, and has nobody's use to measure.
    pub fn without_ticks(self) -> Self {
        Self { next_tick_s: f64::INFINITY, ..self }
    }

    /// Follows a jump of the clock.
    pub fn skip_to(&mut self, time_s: f64) {
        self.next_tick_s = time_s.floor() + 1.0;
    }

    /// Between ticks, a rule leaves only a satellite that has set.
    fn target(network: &impl Network, terminal: usize, time_s: f64, is_tick: bool) -> Option<usize> {
        let (constellation, crowd) = (network.constellation(), network.crowd());
        let Control { rule, has_player, fails_over, is_in_blackout } = network.control(terminal);
        let only_if_set = !is_tick || has_player || is_in_blackout;
        let by_rule = rule.and_then(|rule| constellation.steer(time_s, terminal, crowd, rule, only_if_set));
        let escape =
            || failover(rule.unwrap_or(HandoffRule::Mb), &constellation.sky(time_s, terminal, crowd));
        by_rule.or_else(|| (fails_over && !is_in_blackout).then(escape)?)
    }

    /// Does whatever has fallen due.
    pub fn advance<N: Network>(&mut self, time_s: f64, network: &mut N) -> Result<(), N::Error> {
        let (is_tick, terminals) = (time_s >= self.next_tick_s, network.crowd().satellites.len());
        if is_tick {
            self.skip_to(time_s);
            network.measure_use()?;
        }
        for terminal in 0..terminals {
            if let Some(satellite) = Self::target(network, terminal, time_s, is_tick) {
                network.hand_off(terminal, satellite)?;
            }
        }
        if let Some(video) = self.prioritized.as_ref().filter(|_| is_tick) {
            let view = network.constellation().view(time_s, 0, network.crowd());
            network.set_weights(prioritized_weights(
                video,
                self.timing,
                &view,
                &network.viewers(),
                terminals,
            ))?;
        }
        Ok(())
    }

    /// When something next falls due, unless a terminal is moved before that.
    pub fn next_due_s(&self, time_s: f64, network: &impl Network) -> f64 {
        let due_s = |(terminal, &satellite): (usize, &usize)| {
            let change_s = network.constellation().next_change_s(satellite, time_s);
            if network.control(terminal).fails_over {
                change_s.min(time_s + LISTEN_EVERY_S)
            } else {
                change_s
            }
        };
        network.crowd().satellites.iter().enumerate().map(due_s).fold(self.next_tick_s, f64::min)
    }
}
