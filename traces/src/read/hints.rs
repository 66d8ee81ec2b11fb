//! What flags can say of a file, so that nothing about it has to be guessed.

use std::time::Duration;

use serde::Deserialize;

/// What to do where a log has no rows for a while.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Gaps {
    /// The row before the gap lasts through it.
    Hold,
    /// The gap is cut out.
    Close,
    /// The gap is an outage.
    Outage,
}

/// What to do with rows that give one time different values.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Repeats {
    First,
    Last,
    Mean,
}

/// Which comes first in a date such as 03/01/2025.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    Dmy,
    Mdy,
}

/// Answers to what a table may leave open.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// The rate columns to read; empty reads all.
    pub columns: Vec<String>,
    pub time_column: Option<String>,
    /// Mbit/s in one unit of the rate columns.
    pub unit_mbps: Option<f64>,
    /// Unset: `Close` for clock times and `Hold` for plain seconds.
    pub gaps: Option<Gaps>,
    /// Unset: an error.
    pub repeats: Option<Repeats>,
}

/// The other roles and units. A column is given by its name, or by its number from 1; `none` reads no such column.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Hints {
    pub time_unit_ns: Option<i64>,
    /// The time from each row or probe to the next, in place of any times in the file.
    pub step: Option<Duration>,
    pub date_column: Option<String>,
    pub date_order: Option<DateOrder>,
    pub satellite_column: Option<String>,
    pub uplink_column: Option<String>,
    pub uplink_unit_mbps: Option<f64>,
    /// One way.
    pub delay_column: Option<String>,
    pub rtt_column: Option<String>,
    pub delay_unit_ns: Option<i64>,
    pub loss_column: Option<String>,
    /// The share that a loss of 1 is.
    pub loss_unit: Option<f64>,
    /// Which link a sample is to be.
    pub(crate) seed: Option<u64>,
}

impl Hints {
    /// Those that are about a file of delays, and those that are about the trace beside it.
    pub(crate) fn split_off_delay(&self) -> (Self, Self) {
        let (mut delay, mut rest) = (Self::default(), self.clone());
        delay.delay_column = rest.delay_column.take();
        delay.rtt_column = rest.rtt_column.take();
        delay.delay_unit_ns = rest.delay_unit_ns.take();
        (delay, rest)
    }
}

/// All that the user has said.
#[derive(Clone, Copy)]
pub(crate) struct Instructions<'a> {
    pub options: &'a Options,
    pub hints: &'a Hints,
}

impl Instructions<'_> {
    fn flags(&self) -> Vec<&'static str> {
        let Self { options, hints } = self;
        let all = [
            ("--time-column", options.time_column.is_some()),
            ("--time-unit", hints.time_unit_ns.is_some()),
            ("--step", hints.step.is_some()),
            ("--date-column", hints.date_column.is_some()),
            ("--date-order", hints.date_order.is_some()),
            ("--gaps", options.gaps.is_some()),
            ("--repeats", options.repeats.is_some()),
            ("--satellite-column", hints.satellite_column.is_some()),
            ("--column", !options.columns.is_empty()),
            ("--unit", options.unit_mbps.is_some()),
            ("--uplink-column", hints.uplink_column.is_some()),
            ("--uplink-unit", hints.uplink_unit_mbps.is_some()),
            ("--delay-column", hints.delay_column.is_some()),
            ("--rtt-column", hints.rtt_column.is_some()),
            ("--delay-unit", hints.delay_unit_ns.is_some()),
            ("--loss-column", hints.loss_column.is_some()),
            ("--loss-unit", hints.loss_unit.is_some()),
        ];
        all.into_iter().filter(|flag| flag.1).map(|flag| flag.0).collect()
    }

    /// A note on the flags that are set and that `format` has no use for.
    pub fn unheeded_by(&self, format: &str, heeded: &[&str]) -> Option<String> {
        let idle: Vec<&str> = self.flags().into_iter().filter(|flag| !heeded.contains(flag)).collect();
        let verb = if idle.len() == 1 { "has" } else { "have" };
        (!idle.is_empty()).then(|| format!("{} {verb} no effect on the {format} format", idle.join(", ")))
    }
}
