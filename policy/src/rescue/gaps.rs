//! Gaps in the link that come back with each of Starlink's slots, and so can be foreseen.

use std::collections::VecDeque;

use crate::dish::SILENCE_S;

const SLOT_S: f64 = 15.0;
/// Two gaps are the same one if they begin within this of a slot apart.
const TOLERANCE_S: f64 = 0.75;

#[derive(Default)]
pub(super) struct Gaps {
    /// When each of the last two slots' gaps began and ended.
    spells_s: VecDeque<(f64, f64)>,
    was_silent: bool,
}

impl Gaps {
    pub fn note(&mut self, time_s: f64, is_silent: bool) {
        match self.spells_s.back_mut() {
            Some(spell) if self.was_silent => spell.1 = time_s,
            _ if is_silent => self.spells_s.push_back((time_s - SILENCE_S, time_s)),
            _ => {}
        }
        self.was_silent = is_silent;
        while self.spells_s.front().is_some_and(|spell| time_s - spell.1 > 2.0 * SLOT_S + TOLERANCE_S) {
            self.spells_s.pop_front();
        }
    }

    /// The length of the longest gap that is due within `within_s`, having come in both of the last two slots.
    pub fn foreseen_s(&self, time_s: f64, within_s: f64) -> f64 {
        let is_due = |spell: &&(f64, f64)| (spell.0 + SLOT_S - within_s..spell.1 + SLOT_S).contains(&time_s);
        let came_before = |spell: &&(f64, f64)| {
            self.spells_s.iter().any(|earlier| (spell.0 - earlier.0 - SLOT_S).abs() < TOLERANCE_S)
        };
        self.spells_s
            .iter()
            .filter(is_due)
            .filter(came_before)
            .map(|spell| spell.1 - spell.0)
            .fold(0.0, f64::max)
    }
}
