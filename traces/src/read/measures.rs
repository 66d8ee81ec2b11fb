//! The unit of each of a table's measured columns: from a flag, its name, its cells, or else the size of its values.

use super::content::Content;
use super::roles::{Heading, Role};
use super::text::string;
use super::{Explanation, Instructions};
use crate::Channel;
use crate::units::{rate_unit, rate_unit_name, share_unit, time_unit, time_unit_name};

const MS_NS: f64 = 1e6;

/// Mbit/s in one unit of a rate's column, and how that is known.
pub(super) fn rate_factor(heading: &Heading, flagged: Option<f64>) -> (f64, &'static str) {
    let stated = heading.rate_unit().map(|unit| (unit.mbps, "its name"));
    flagged.map(|factor| (factor, "a flag")).or(stated).unwrap_or((1.0, "default"))
}

/// The native form's uplink is in its downlink's unit, its delay in ms, and its loss from 0 to 1.
pub(super) fn exact_factor(channel: Channel, rate_factor: f64, instructions: Instructions<'_>) -> f64 {
    match channel {
        Channel::UplinkMbps => instructions.hints.uplink_unit_mbps.unwrap_or(rate_factor),
        Channel::DelayMs => instructions.hints.delay_unit_ns.map_or(1.0, |unit_ns| unit_ns as f64 / MS_NS),
        Channel::Loss => instructions.hints.loss_unit.unwrap_or(1.0),
        _ => 1.0,
    }
}

/// `picked` is why the column has its role. Returns whether the unit is a mere default.
pub(super) fn explain_rate(
    heading: &Heading,
    role: Role,
    (picked, flagged): (&str, Option<f64>),
    explanation: &mut Explanation,
) -> bool {
    let ((factor, why), name) = (rate_factor(heading, flagged), &heading.name);
    let (unit, is_default) = (rate_unit_name(factor), flagged.is_none() && heading.rate_unit().is_none());
    if flagged.is_none()
        && heading.rate_unit().is_some_and(|stated| !stated.is_per_second && unit.ends_with("byte/s"))
    {
        explanation.doubt_rates(format!(
            "took {name:?} for {unit}, though it may be bits, or an amount in each row; --unit settles it"
        ));
    } else if is_default && role == Role::Downlink && heading.role().is_some() && heading.hints_at_a_unit() {
        explanation
            .doubt_rates(format!("the unit of {name:?} is not known, so took Mbit/s; --unit settles it"));
    }
    explanation.took(name, role, unit, format!("{picked}; unit by {why}"));
    is_default
}

/// A column of measurements beside a rate.
pub(super) struct Measured<'a> {
    pub heading: &'a Heading,
    pub content: &'a Content,
    /// Some of its values, in order of size. There is at least one.
    pub values: Vec<f64>,
    /// Whether a flag gave it its role.
    pub is_flagged: bool,
}

impl Measured<'_> {
    fn picked(&self) -> &'static str {
        if self.is_flagged { "a flag" } else { "its name" }
    }

    fn suffix(&self) -> Option<String> {
        self.content.suffix.as_deref().map(string)
    }

    /// Mbit/s in one unit. With none stated, it is that of the downlink.
    pub fn uplink_factor(
        &self,
        downlink_factor: f64,
        instructions: Instructions<'_>,
        explanation: &mut Explanation,
    ) -> f64 {
        let flagged = instructions.hints.uplink_unit_mbps.or(instructions.options.unit_mbps);
        if flagged.is_some() || self.heading.rate_unit().is_some() {
            explain_rate(self.heading, Role::Uplink, (self.picked(), flagged), explanation);
            return rate_factor(self.heading, flagged).0;
        }
        let in_cells =
            self.suffix().and_then(|suffix| rate_unit(&suffix)).map(|factor| (factor, "its cells"));
        let (factor, why) = in_cells.unwrap_or((downlink_factor, "the downlink's"));
        explanation.took(
            &self.heading.name,
            Role::Uplink,
            rate_unit_name(factor),
            format!("{}; unit by {why}", self.picked()),
        );
        factor
    }

    /// One-way ms in one unit.
    pub fn delay_factor(
        &self,
        role: Role,
        instructions: Instructions<'_>,
        explanation: &mut Explanation,
    ) -> f64 {
        let (name, median) = (&self.heading.name, self.values[self.values.len() / 2]);
        let in_cells =
            self.suffix().and_then(|suffix| time_unit(&suffix)).map(|unit_ns| (unit_ns, "its cells"));
        let stated = self.heading.time_unit_ns().map(|unit_ns| (unit_ns, "its name"));
        let known =
            instructions.hints.delay_unit_ns.map(|unit_ns| (unit_ns, "a flag")).or(in_cells).or(stated);
        let (unit_ns, why) = known.unwrap_or_else(|| {
            let by_size =
                [(5e6, 1), (5e3, 1_000), (1.0, 1_000_000)].into_iter().find(|size| median >= size.0);
            let unit_ns = by_size.map_or(if median > 0.0 { 1_000_000_000 } else { 1_000_000 }, |size| size.1);
            if unit_ns != 1_000_000 {
                let unit = time_unit_name(unit_ns);
                explanation.doubt(format!(
                    "took {name:?} to be in {unit}, since its median is {median}; --delay-unit settles it"
                ));
            }
            (unit_ns, "the size of its values")
        });
        if role == Role::RoundTrip && !self.is_flagged && !self.heading.is_surely_a_round_trip() {
            explanation.doubt(format!("took {name:?} for a round trip; --rtt-column confirms that, and --delay-column makes it one way"));
        }
        explanation.took(name, role, time_unit_name(unit_ns), format!("{}; unit by {why}", self.picked()));
        unit_ns as f64 / MS_NS / if role == Role::RoundTrip { 2.0 } else { 1.0 }
    }

    /// The share that one unit is; `None` if the column seems to count packets.
    pub fn loss_factor(&self, instructions: Instructions<'_>, explanation: &mut Explanation) -> Option<f64> {
        let (name, most) = (&self.heading.name, self.values[self.values.len() - 1]);
        let in_cells =
            self.suffix().and_then(|suffix| share_unit(&suffix)).map(|factor| (factor, "its cells"));
        let stated = self.heading.share_unit().map(|factor| (factor, "its name"));
        let known = instructions.hints.loss_unit.map(|factor| (factor, "a flag")).or(in_cells).or(stated);
        let is_share = self.is_flagged || self.heading.is_a_share();
        let may_count = !is_share && most > 0.0 && self.values.iter().all(|value| value.fract() == 0.0);
        let (factor, why) = match known {
            Some(known) => known,
            None if may_count || most > 100.0 => {
                explanation.doubt(format!("left {name:?} out, since it may count packets; if it is a share, give --loss-unit % or fraction"));
                return None;
            }
            None if most > 1.0 => {
                explanation.doubt(format!(
                    "took {name:?} to be in %, since it reaches {most}; --loss-unit settles it"
                ));
                (0.01, "the size of its values")
            }
            None => {
                if self.values[self.values.len() / 2] > 0.05 {
                    explanation.doubt(format!("took {name:?} to be from 0 to 1, which makes the loss heavy; if it is in %, give --loss-unit %"));
                }
                (1.0, "the size of its values")
            }
        };
        let unit = if factor == 1.0 { "0 to 1" } else { "%" };
        explanation.took(name, Role::Loss, unit, format!("{}; unit by {why}", self.picked()));
        Some(factor)
    }
}
