//! The daemon's answer about the sky, in the form that a policy reads.

use leo_policy::sky::{Sky, SkyView};

pub struct Sighting<'a> {
    answer: &'a crate::Sky,
    view: SkyView,
}

impl<'a> Sighting<'a> {
    pub fn of(answer: &'a crate::Sky) -> Self {
        Self { answer, view: answer.view() }
    }

    /// The same sky, as if the terminal were on this satellite.
    pub fn from_satellite(mut self, index: usize) -> Self {
        self.view.serving = index;
        self
    }
}

impl Sky for Sighting<'_> {
    fn view(&self) -> &SkyView {
        &self.view
    }

    fn is_silent(&self) -> bool {
        if self.view.serving == self.answer.satellite_index {
            self.answer.silent
        } else {
            !self.is_steady(0.0)
        }
    }

    fn terminal(&self) -> Option<usize> {
        Some(self.answer.terminal)
    }

    fn id_of(&self, index: usize) -> Option<&str> {
        let own = (index == self.answer.satellite_index).then_some(self.answer.satellite.as_str());
        own.or_else(|| self.answer.id_of(index))
    }
}
