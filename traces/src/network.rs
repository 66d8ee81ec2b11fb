//! What a lab or a simulation plays: a trace, with its link's settings and how it was read.

use crate::link::LinkSettings;
use crate::read::Explanation;
use crate::{Channel, Directions, Satellite, Series, Trace, Warning};

/// The capacity given to a file that records delay alone.
pub(crate) const DELAY_ONLY_MBPS: f64 = 100.0;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Network {
    pub name: String,
    pub trace: Trace,
    pub directions: Directions,
    /// The user's settings, over those that its files bring.
    pub link: LinkSettings,
    /// That of its file.
    pub format: &'static str,
    /// What the reader assumed or left out, for the user to see.
    pub notes: Vec<String>,
    pub explanation: Explanation,
    /// Where the log has no data, in the trace's time. A closed gap starts and ends at one time.
    pub gaps_ns: Vec<(u64, u64)>,
    /// The file gave delay and no capacity.
    pub delay_only: bool,
    /// For a log whose rates are only the traffic that it carried: 1 where the link was out.
    pub(crate) outages_in_traffic: Option<Series>,
    /// The settings of a scenario, and those that its trace or any other brings.
    pub(crate) scenario_link: LinkSettings,
    pub(crate) trace_link: LinkSettings,
}

impl Network {
    /// With no name, and with the usual link.
    pub fn new(trace: Trace, format: &'static str) -> Self {
        Self {
            name: String::new(),
            trace,
            directions: Directions::default(),
            link: LinkSettings::default(),
            format,
            notes: Vec::new(),
            explanation: Explanation::default(),
            gaps_ns: Vec::new(),
            delay_only: false,
            outages_in_traffic: None,
            scenario_link: LinkSettings::default(),
            trace_link: LinkSettings::default(),
        }
    }

    pub(crate) fn single(rates_mbps: Series, duration_ns: u64, format: &'static str) -> Self {
        Self::new(Trace::new(duration_ns, vec![Satellite::new("0", rates_mbps)]), format)
    }

    pub(crate) fn delays(delay_ms: Series, duration_ns: u64, format: &'static str) -> Self {
        let mut network = Self::single(Series::constant(DELAY_ONLY_MBPS), duration_ns, format);
        network.trace.satellites[0].channels.insert(Channel::DelayMs, delay_ms);
        network.delay_only = true;
        network
    }

    /// The link settings that its files bring.
    pub fn brought_link(&self) -> LinkSettings {
        self.scenario_link.over_trace(&self.trace_link)
    }

    /// The doubts about how it was read, each with its name.
    pub fn warnings(&self) -> Vec<Warning> {
        self.explanation.doubts().map(|doubt| doubt.about(&self.name)).collect()
    }
}
