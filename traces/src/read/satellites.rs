//! From a table's columns, whose roles and units are settled, to each satellite's series.

use std::collections::{BTreeMap, HashMap};

use super::columns::Link;
use super::probes::each_way;
use super::rows::{Group, Rows, Timeline};
use super::table::Table;
use super::{DELAY_ONLY_MBPS, Explanation, Repeats};
use crate::{Channel, Directions, Error, OneWay, Result, Satellite, Series};

const ABSENT_NOTE: &str = "a satellite is out of view wherever the others have rows and its own rows stop";

/// 1 where one satellite of a long table has no rows while others have; `None` if that never happens.
///
/// A row lasts until the satellite's next, unless that is more than 1.5 of its usual steps away.
fn absence(rows: &Rows, all_ns: &[i64], timeline: &Timeline) -> Option<Series> {
    if rows.times_ns() == all_ns {
        return None;
    }
    let mut own: Vec<i64> = rows.times_ns().to_vec();
    own.sort();
    own.dedup();
    if own.len() == all_ns.len() {
        return None;
    }
    let mut own: Vec<u64> = own.into_iter().map(|time| timeline.place(time)).collect();
    let mut steps: Vec<u64> = own.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable();
    let usual = steps.get(steps.len().saturating_sub(1) / 2).copied().unwrap_or(timeline.usual_step_ns);
    own.push(timeline.duration_ns);
    let is_shared_gap = |pair: &[u64]| {
        let next = all_ns.partition_point(|&time| timeline.place(time) < pair[0] + usual);
        all_ns.get(next).is_none_or(|&time| timeline.place(time) >= pair[1])
    };
    let breaks = own.windows(2).filter(|pair| pair[1] - pair[0] > usual * 3 / 2 && !is_shared_gap(pair));
    let mask = Series::mask(breaks.map(|pair| (pair[0] + usual, pair[1])));
    (mask.len() > 1 || own[0] > 0).then_some(mask)
}

/// Each stretch with no value takes the value before it, and the first the value after it.
fn filled(series: &Series) -> Series {
    let mut last = series.values().iter().copied().find(|value| !value.is_nan()).unwrap_or(f64::NAN);
    let fill = |(start, value): (u64, f64)| {
        last = if value.is_nan() { last } else { value };
        (start, last)
    };
    series.steps().map(fill).collect()
}

/// A dish is out where it could not be reached, and where it lost every ping.
fn find_outages(satellite: &mut Satellite) -> Series {
    let losses = satellite.channels.get(&Channel::Loss).cloned().unwrap_or(Series::constant(0.0));
    let outages =
        satellite.downlink_mbps.combine(&losses, |rate, loss| f64::from(rate.is_nan() || loss == 1.0));
    satellite.downlink_mbps = satellite.downlink_mbps.combine(&outages, |rate, _| rate.max(0.0));
    satellite.black_out(&outages);
    if let Some(losses) = satellite.channels.get_mut(&Channel::Loss) {
        *losses = losses.combine(&outages, |loss, is_out| if is_out == 1.0 { 0.0 } else { loss });
    }
    outages
}

pub(super) struct Source<'a> {
    pub table: &'a Table,
    /// By measured column: what its values are multiplied by.
    pub factors: &'a BTreeMap<usize, f64>,
    pub repeats: Option<Repeats>,
}

#[derive(Default)]
pub(super) struct Made {
    pub satellites: Vec<Satellite>,
    pub directions: Directions,
    /// 1 where a dish was out.
    pub outages: Option<Series>,
    pub notes: Vec<String>,
}

impl Source<'_> {
    fn satellite(
        &self,
        group: &Group,
        order: Option<&[u32]>,
        link: &Link,
        timeline: &Timeline,
        (made, explanation): (&mut Made, &mut Explanation),
    ) -> Result<Satellite> {
        let (repeats, headings, directions) =
            (self.repeats, &self.table.layout.headings, &mut made.directions);
        let series = |column: usize, repeats: Option<Repeats>| -> Result<Series> {
            let mut series = Series::with_capacity(group.columns[column].runs());
            group.rows.changes(order, &group.columns[column], repeats, |time, value| {
                series.push(timeline.place(time), value)
            })?;
            Ok(series)
        };
        let measured = |column: usize, channel: Channel| -> Result<Option<Series>> {
            let Some(factor) = self.factors.get(&column) else { return Ok(None) };
            let scaled = series(column, repeats.or(Some(Repeats::Mean)))?.map(|value| value * factor);
            if let Some(value) =
                scaled.values().iter().find(|value| !value.is_nan() && !channel.range().contains(value))
            {
                let cause = format!(
                    "{:?} gives a {} of {value}, which is not possible",
                    self.table.layout.headings[column].name,
                    channel.suffix()
                );
                return Err(Error::new(
                    cause,
                    "give its unit with --uplink-unit, --delay-unit or --loss-unit, or leave it out, as in --rtt-column none",
                ));
            }
            // No reply takes no time: loggers write 0 for a probe that was lost.
            let has_lost = channel == Channel::DelayMs && scaled.values().iter().any(|&value| value > 0.0);
            Ok(Some(filled(&scaled.map(|value| if has_lost && value == 0.0 { f64::NAN } else { value }))))
        };
        let name = link.rate.map_or("0", |rate| &self.table.layout.headings[rate].name);
        let rates = match (link.rate, link.amount) {
            (Some(rate), _) => series(rate, repeats)?,
            (None, Some(amount)) => amount.rates(headings, group, timeline, explanation)?,
            (None, None) => Series::constant(DELAY_ONLY_MBPS),
        };
        let mut satellite = Satellite::new(group.id.as_deref().unwrap_or(name), rates);
        if let [(down, _), (up, _)] = link.delays[..] {
            for (which, column) in OneWay::DELAYS.into_iter().zip([down, up]) {
                let Some(own) = measured(column, Channel::DelayMs)? else { continue };
                directions.insert(&satellite.id, which, own, timeline.duration_ns);
            }
        }
        for &(which, column) in &link.one_way {
            directions.insert(&satellite.id, which, series(column, repeats)?, timeline.duration_ns);
        }
        let delays = link.delays.iter().map(|delay| (Channel::DelayMs, delay.0));
        for (channel, column) in delays
            .chain(link.uplink.map(|up| (Channel::UplinkMbps, up)))
            .chain(link.loss.map(|loss| (Channel::Loss, loss)))
        {
            let Some(mut own) = measured(column, channel)? else { continue };
            if channel == Channel::Loss && headings[column].is_of_a_ping() {
                own = own.map(each_way);
                made.notes.push(format!(
                    "{:?} is of a round trip, so it is shared between the directions",
                    headings[column].name
                ));
            }
            // The trace's own delay is the mean of the two directions'.
            let both = satellite.channels.get(&channel).map(|other| other.combine(&own, f64::midpoint));
            satellite.channels.insert(channel, both.unwrap_or(own));
        }
        for &(channel, column) in &link.exact {
            satellite.channels.insert(channel, series(column, repeats)?);
        }
        if self.table.is_dish() {
            made.outages = Some(find_outages(&mut satellite));
        }
        Ok(satellite)
    }

    pub fn satellites(
        &self,
        links: &[Link],
        times_ns: &[i64],
        timeline: &Timeline,
        explanation: &mut Explanation,
    ) -> Result<Made> {
        let (mut made, mut has_absence) = (Made::default(), false);
        for group in &self.table.groups {
            let (order, absent) = (group.rows.order(), absence(&group.rows, times_ns, timeline));
            has_absence |= absent.is_some();
            for link in links {
                let mut satellite =
                    self.satellite(group, order.as_deref(), link, timeline, (&mut made, explanation))?;
                for (series, absent) in satellite.series_mut().zip(absent.iter().cycle()) {
                    *series =
                        series.combine(absent, |value, absent| if absent == 1.0 { f64::NAN } else { value });
                }
                made.satellites.push(satellite);
            }
        }
        made.notes.extend(has_absence.then(|| ABSENT_NOTE.into()));
        let mut ids = HashMap::new();
        let twins = made
            .satellites
            .iter()
            .find_map(|each| Some((ids.insert(each.id.to_lowercase(), &each.id)?, &each.id)));
        if let Some((first, second)) = twins {
            explanation.doubt(format!(
                "took {first:?} and {second:?} for two satellites; if they are one, spell them alike"
            ));
        }
        Ok(made)
    }
}
