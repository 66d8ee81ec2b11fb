//! The daemon's answer about the sky, in the form that a session reads.

use leo_policy::sky::{Sky, SkyView};

pub(crate) struct Sighting {
    view: SkyView,
    terminal: usize,
    is_silent: bool,
}

impl Sighting {
    pub fn of(answer: &leo_api::Sky) -> Self {
        Self { view: answer.view(), terminal: answer.terminal, is_silent: answer.silent }
    }
}

impl Sky for Sighting {
    fn view(&self) -> &SkyView {
        &self.view
    }

    fn is_silent(&self) -> bool {
        self.is_silent
    }

    fn terminal(&self) -> Option<usize> {
        Some(self.terminal)
    }
}
