//! Scenario files: TOML that sets the links per satellite and over time, on top of a trace or alone.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::{Network, checked};
use crate::error::line_of;
use crate::link::LinkSettings;
use crate::units::field;
use crate::{Channel, Directions, End, Error, NS_PER_S, OneWay, Result, Satellite, Series, Trace};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Scenario {
    trace: Option<PathBuf>,
    #[serde(deserialize_with = "field::positive")]
    scale: Option<f64>,
    #[serde(deserialize_with = "field::duration")]
    duration: Option<Duration>,
    link: LinkSettings,
    satellite: Vec<Spanned<Setting>>,
    change: Vec<Spanned<Setting>>,
}

/// A `[[satellite]]` or a `[[change]]`: values for one satellite, or for all, over a time.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Setting {
    #[serde(alias = "satellite", deserialize_with = "name_field")]
    id: Option<String>,
    #[serde(deserialize_with = "field::duration")]
    at: Option<Duration>,
    #[serde(deserialize_with = "field::duration")]
    until: Option<Duration>,
    #[serde(deserialize_with = "field::rate")]
    rate: Option<f64>,
    #[serde(deserialize_with = "field::rate")]
    uplink: Option<f64>,
    #[serde(deserialize_with = "field::duration")]
    delay: Option<Duration>,
    #[serde(deserialize_with = "field::share")]
    loss: Option<f64>,
    #[serde(deserialize_with = "field::duration")]
    downlink_delay: Option<Duration>,
    #[serde(deserialize_with = "field::duration")]
    uplink_delay: Option<Duration>,
    #[serde(deserialize_with = "field::share")]
    downlink_loss: Option<f64>,
    #[serde(deserialize_with = "field::share")]
    uplink_loss: Option<f64>,
    in_view: Option<bool>,
}

fn name_field<'de, D: serde::Deserializer<'de>>(input: D) -> std::result::Result<Option<String>, D::Error> {
    field::parsed(input, |name| match name.is_empty() || name.chars().any(char::is_control) {
        true => Err(format!("{name:?} is not a satellite's name")),
        false => Ok(name.to_owned()),
    })
}

impl Setting {
    fn window_ns(&self) -> (u64, u64) {
        let nanos = |time: Duration| time.as_nanos() as u64;
        (self.at.map_or(0, nanos), self.until.map_or(u64::MAX, nanos))
    }

    fn apply(&self, trace: &mut Trace, directions: &mut Directions) -> Result<()> {
        let (start, end) = self.window_ns();
        if start >= end.min(trace.duration_ns) {
            let cure = "put `at` before `until` and before the scenario's `duration`";
            return Err(Error::new("this change lasts no time", cure));
        }
        if self.in_view == Some(true) && self.rate.is_none() {
            return Err(Error::new("`in_view = true` needs a `rate`", "give one"));
        }
        let mut mask = Series::mask([(start, end)]);
        mask = mask.slice(0, trace.duration_ns);
        let in_ms = |delay: Option<Duration>| {
            delay.map(|delay| checked(Channel::DelayMs, delay.as_secs_f64() * 1e3)).transpose()
        };
        let (delay_ms, duration_ns) = (in_ms(self.delay)?, trace.duration_ns);
        let one_ways = [
            (OneWay::DownlinkDelayMs, in_ms(self.downlink_delay)?, delay_ms),
            (OneWay::UplinkDelayMs, in_ms(self.uplink_delay)?, delay_ms),
            (OneWay::DownlinkLoss, self.downlink_loss, self.loss),
            (OneWay::UplinkLoss, self.uplink_loss, self.loss),
        ];
        let with = |series: &Series, value: f64| {
            series.combine(&mask, |old, inside| if inside == 1.0 { value } else { old })
        };
        let chosen = self.id.as_deref().map(|id| trace.find(id)).transpose()?;
        for (_, satellite) in trace
            .satellites
            .iter_mut()
            .enumerate()
            .filter(|(index, _)| chosen.is_none_or(|one| one == *index))
        {
            satellite.downlink_mbps =
                satellite.downlink_mbps.combine(&mask, |old, inside| match self.in_view {
                    _ if inside == 0.0 => old,
                    Some(false) => f64::NAN,
                    None if old.is_nan() => old,
                    _ => self.rate.unwrap_or(old),
                });
            if self.rate == Some(0.0) {
                satellite.black_out(&mask);
            }
            for (which, own, of_both) in one_ways {
                let before = directions.get(satellite, which);
                if let Some(value) = own.or(of_both.filter(|_| before.is_some())) {
                    let series = with(before.unwrap_or(&Series::default()), value);
                    directions.insert(&satellite.id, which, series, duration_ns);
                }
            }
            for (channel, value) in
                [(Channel::UplinkMbps, self.uplink), (Channel::DelayMs, delay_ms), (Channel::Loss, self.loss)]
            {
                let Some(value) = value else { continue };
                let series = satellite.channels.entry(channel).or_default();
                *series = with(series, value);
            }
        }
        Ok(())
    }
}

/// `load` reads the trace that it names.
pub(super) fn read(text: &str, path: &Path, load: impl FnOnce(&Path) -> Result<Network>) -> Result<Network> {
    const CURE: &str = "docs/traces.md lists the keys of a scenario";
    let scenario: Scenario = toml::from_str(text).map_err(|error| Error::toml(&error, text, CURE))?;
    let line = |setting: &Spanned<Setting>| line_of(text, setting.span().start);
    let mut network = match &scenario.trace {
        Some(file) => {
            let beside = path.parent().unwrap_or(Path::new("")).join(file);
            load(if beside.exists() || file.extension().is_some() { &beside } else { file })?
        }
        None => Network::new(Trace::new(NS_PER_S, Vec::new()), ""),
    };
    let trace = &mut network.trace;
    trace.scale(scenario.scale.unwrap_or(1.0))?;
    trace.end = scenario.link.end.or(network.trace_link.end).unwrap_or(End::Loop);
    let settings = || scenario.satellite.iter().chain(&scenario.change);
    let edges = settings().flat_map(|setting| <[u64; 2]>::from(setting.get_ref().window_ns()));
    let last_edge_ns = edges.filter(|&edge| edge != u64::MAX).max().unwrap_or(0);
    match scenario.duration {
        Some(duration) if duration.is_zero() => {
            return Err(Error::new("the duration is 0", "give a longer one"));
        }
        Some(duration) if trace.end == End::Hold && duration.as_nanos() as u64 > trace.duration_ns => {
            trace.duration_ns = duration.as_nanos() as u64;
        }
        Some(duration) => trace.unroll(duration.as_nanos() as u64)?,
        None if scenario.trace.is_some() => trace.extend(last_edge_ns + 1)?,
        // With no length given, the last change simply lasts.
        None => {
            (trace.duration_ns, trace.end) = (last_edge_ns + NS_PER_S, scenario.link.end.unwrap_or(End::Hold))
        }
    }
    for setting in &scenario.satellite {
        let cause = match (&setting.get_ref().id, setting.get_ref().rate) {
            (Some(id), _) if trace.find(id).is_ok() => continue,
            (Some(id), Some(rate)) => {
                let window = Series::mask([setting.get_ref().window_ns()]).slice(0, trace.duration_ns);
                let rates = window
                    .steps()
                    .map(|(start, inside)| (start, if inside == 1.0 { rate } else { f64::NAN }));
                trace.satellites.push(Satellite::new(id, rates.collect()));
                continue;
            }
            (Some(id), None) => format!("satellite {id:?} is in no trace and has no `rate`"),
            (None, _) => "this satellite has no `id`".to_owned(),
        };
        return Err(Error::new(cause, "give it one").at(line(setting)));
    }
    if trace.satellites.is_empty() {
        return Err(Error::new(
            "it has no satellite",
            "name a `trace`, or add a [[satellite]] with an id and a rate",
        )
        .at(1));
    }
    let directions = &mut network.directions;
    directions.follow(trace)?;
    directions.remove(if scenario.link.loss.is_some() { &OneWay::LOSSES } else { &[] });
    directions
        .remove(&OneWay::all().filter(|&which| scenario.link.one_way(which).is_some()).collect::<Vec<_>>());
    scenario.link.fill(trace, directions);
    settings().try_for_each(|setting| {
        setting.get_ref().apply(trace, directions).map_err(|error| error.at(line(setting)))
    })?;
    Ok(Network { format: "scenario", scenario_link: scenario.link, ..network })
}
