//! Tables that give the bytes of each interval, or a count of all bytes so far, in place of a rate.

use super::roles::{Heading, Role};
use super::rows::{Group, Timeline};
use super::{Explanation, checked_rate};
use crate::{Error, Result, Series, seconds};

#[derive(Debug, Clone, Copy)]
pub(super) struct Amount {
    pub column: usize,
    /// The column that says how long each interval was.
    pub length: Option<usize>,
}

impl Amount {
    /// Among the `free` columns. Beside delays, a column that is only called `bytes` is the size of a probe.
    pub fn find(headings: &[Heading], free: &[usize], has_delays: bool) -> Option<Self> {
        let is_amount = |index: &usize| {
            headings[*index].amount_mbit().is_some() && (!has_delays || headings[*index].is_received())
        };
        let column =
            free.iter().copied().filter(is_amount).min_by_key(|&index| !headings[index].is_received())?;
        Some(Self { column, length: free.iter().copied().find(|&index| headings[index].is_a_length()) })
    }

    pub fn rates(
        self,
        headings: &[Heading],
        group: &Group,
        timeline: &Timeline,
        explanation: &mut Explanation,
    ) -> Result<Series> {
        let (heading, times_ns) = (&headings[self.column], group.rows.times_ns());
        let mut rows = group.rows.order().unwrap_or_else(|| (0..times_ns.len() as u32).collect());
        rows.retain(|&row| !group.columns[self.column].get(row).is_nan());
        let amounts: Vec<f64> = rows.iter().map(|&row| group.columns[self.column].get(row)).collect();
        let time_ns = |at: usize| times_ns[rows[at] as usize];
        if rows.is_empty() {
            return Err(Error::new(
                format!("{:?} has no number", heading.name),
                "name the rate with --column",
            ));
        }
        let rises = amounts.windows(2).filter(|pair| pair[1] > pair[0]).count();
        let is_counter = self.length.is_none() && amounts.is_sorted() && rises >= 2;
        if is_counter {
            explanation.doubt_rates(format!(
                "{:?} never falls, so took it for a count of all the bytes so far; if it is not, give --column and --unit",
                heading.name
            ));
        }
        let mut rates = Series::default();
        for at in 0..rows.len() - usize::from(is_counter) {
            let stated_s = self.length.map(|length| {
                group.columns[length].get(rows[at])
                    * headings[length].time_unit_ns().unwrap_or(1_000_000_000) as f64
                    / 1e9
            });
            let (amount, length_s) = match stated_s {
                Some(length_s) => (amounts[at], length_s),
                None if is_counter => {
                    (amounts[at + 1] - amounts[at], seconds(time_ns(at + 1).abs_diff(time_ns(at))))
                }
                None if at == 0 || timeline.is_regular => (amounts[at], seconds(timeline.usual_step_ns)),
                None => (amounts[at], seconds(time_ns(at).abs_diff(time_ns(at - 1)))),
            };
            if length_s > 0.0 {
                let rate = checked_rate(amount * heading.amount_mbit().unwrap_or(0.0) / length_s);
                rates.push(
                    timeline.place(time_ns(at)),
                    rate.map_err(|error| error.at(group.rows.line(rows[at])))?,
                );
            }
        }
        if rates.is_empty() {
            return Err(
                Error::new("no interval has a length", "name the rate with --column").at(group.rows.line(0))
            );
        }
        let over = self
            .length
            .map_or("the time between rows".into(), |length| format!("{:?}", headings[length].name));
        explanation.took(&heading.name, Role::Downlink, format!("an amount, over {over}"), "its name");
        Ok(rates)
    }
}
