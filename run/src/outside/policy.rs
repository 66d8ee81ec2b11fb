//! A policy whose decisions come from whatever answers its questions.

use leo_policy::live::{Playhead, SpeedControl};
use leo_policy::{Behaviour, Decision, Observation, Peers, Policy, Progress};

use super::protocol::{self, Answer};

/// The error of a session whose policy failed starts so.
pub const FAILED: &str = leo_policy::unfinished::POLICY_FAILED;

/// Whatever answers one session's questions, a line for a line.
pub trait Responder: Send {
    /// The error names the cause.
    fn exchange(&mut self, question: &str) -> Result<String, String>;

    /// Ends it after a failure, and gives whatever it has said that may explain that.
    fn abandon(&mut self) -> String {
        String::new()
    }
}

pub struct OutsidePolicy<C> {
    pub(super) responder: C,
    has_video: bool,
    buffer_limit_s: Option<f64>,
    watch_every_s: Option<f64>,
    playhead: Playhead,
    speed_control: SpeedControl,
    failure: Option<String>,
}

impl<C: Responder> OutsidePolicy<C> {
    pub fn new(responder: C) -> Self {
        Self {
            responder,
            has_video: false,
            buffer_limit_s: None,
            watch_every_s: None,
            playhead: Playhead::default(),
            speed_control: SpeedControl::default(),
            failure: None,
        }
    }

    pub(super) fn fail(&mut self, when: &str, cause: &str) {
        self.failure = Some(format!("{FAILED} {when}: {cause}{}", self.responder.abandon()));
    }

    fn ask(&mut self, seen: &Observation<'_>, progress: Option<&Progress>) -> Option<Decision> {
        if self.failure.is_some() {
            return None;
        }
        let mut question = protocol::question(seen, progress);
        question["buffer_limit_s"] = self.buffer_limit_s.into();
        protocol::add_playhead(&mut question, seen.video, &self.playhead);
        if !std::mem::replace(&mut self.has_video, true) {
            question["video"] = protocol::video(seen.video);
        }
        let decided = self.responder.exchange(&question.to_string()).and_then(|line| {
            let answer = Answer::parse(&line)?;
            self.watch_every_s = answer.watch_every_s.or(self.watch_every_s);
            self.speed_control = answer.speed_control();
            answer.decision(seen, progress)
        });
        decided.inspect_err(|cause| self.fail(&format!("at chunk {}", seen.chunk()), cause)).ok()?
    }
}

impl<C: Responder> Policy for OutsidePolicy<C> {
    fn begin_session(&mut self, behaviour: &Behaviour) {
        self.buffer_limit_s = Some(behaviour.buffer_limit_s);
    }

    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        self.ask(seen, None).unwrap_or(Decision { level: 0, satellite: None })
    }

    fn peers(&self) -> Peers {
        Peers::FromNetwork
    }

    fn watch_every_s(&self) -> Option<f64> {
        self.watch_every_s
    }

    fn watch(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<Decision> {
        self.watch_every_s.and_then(|_| self.ask(seen, Some(progress)))
    }

    fn see_playhead(&mut self, playhead: &Playhead) {
        self.playhead = *playhead;
    }

    fn speed_control(&self) -> SpeedControl {
        self.speed_control
    }

    fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }
}
