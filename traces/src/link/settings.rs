//! The one description of a link. A field here is a flag, a key of a scenario's `[link]`, a word of a trace's link
//! comment and an option in Python, and it reaches the simulator and the daemon with no further code.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Aqm, DropFrom, MTU_BYTES, Queue, reconfiguration, spelling};
use crate::directions::or;
use crate::units::{self, keyword};
use crate::{Channel, Directions, End, Error, OneWay, Result, Series, Trace};

const MAX_RTT: Duration = Duration::from_secs(20);
const MAX_HOLD: Duration = Duration::from_secs(86_400);
const LEAST_MTU: u32 = 1280;
const MAX_BLACKOUT: Duration = Duration::from_secs(60);

/// What happens to packets during a handoff's blackout.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BlackoutMode {
    Drop,
    Hold,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    #[default]
    Paper,
    Starlink,
}

/// Declares a struct of optional fields, with the methods that must visit every one of them.
macro_rules! layered {
    ($(#[$meta:meta])* pub struct $name:ident { $($(#[$field_meta:meta])* pub $field:ident: Option<$type:ty>,)* }) => {
        $(#[$meta])*
        pub struct $name {
            $($(#[$field_meta])* pub $field: Option<$type>,)*
        }

        impl $name {
            /// These settings, with `other`'s wherever these are unset.
            pub fn or(&self, other: &Self) -> Self {
                Self { $($field: self.$field.or(other.$field),)* }
            }

            /// These settings, less those that `other` sets.
            pub fn without(&self, other: &Self) -> Self {
                Self { $($field: self.$field.filter(|_| other.$field.is_none()),)* }
            }

            /// The names of those that are set.
            pub fn given(&self) -> Vec<&'static str> {
                [$(self.$field.map(|_| stringify!($field)),)*].into_iter().flatten().collect()
            }
        }
    };
}

layered! {
    /// How a link behaves besides its capacity. Whatever is unset falls through to the layer below: from the flags to
    /// a scenario, then to a trace's own comment, and last to the preset. The methods give the values in force.
    #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, clap::Args)]
    #[serde(default, deny_unknown_fields)]
    #[command(about = None, long_about = None, next_help_heading = "Link")]
    #[non_exhaustive]
    pub struct LinkSettings {
        /// Its flag also names other people's simulators, and is with those of a run.
        #[arg(skip)]
        pub preset: Option<Preset>,
        /// The round-trip time, in place of any delay in the trace [default: 80ms]
        #[arg(long, value_name = "TIME", value_parser = units::duration)]
        #[serde(alias = "rtt_s", serialize_with = "spelling::write", deserialize_with = "spelling::time")]
        pub rtt: Option<Duration>,
        /// A path beyond the ground station, added to whatever round trip the link has
        #[arg(long, value_name = "TIME", value_parser = units::duration)]
        #[serde(serialize_with = "spelling::write", deserialize_with = "spelling::time")]
        pub add_rtt: Option<Duration>,
        /// The delay towards the terminal, in place of half the round trip
        #[arg(long, value_name = "TIME", value_parser = units::duration)]
        #[serde(serialize_with = "spelling::write", deserialize_with = "spelling::time")]
        pub downlink_delay: Option<Duration>,
        /// The delay from the terminal
        #[arg(long, value_name = "TIME", value_parser = units::duration)]
        #[serde(serialize_with = "spelling::write", deserialize_with = "spelling::time")]
        pub uplink_delay: Option<Duration>,
        /// Each packet's delay is up to this much more or less; packets keep their order
        #[arg(long, value_name = "TIME", value_parser = units::duration)]
        #[serde(serialize_with = "spelling::write", deserialize_with = "spelling::time")]
        pub jitter: Option<Duration>,
        /// The share of packets that skip the delay, and so overtake others
        #[arg(long, value_name = "SHARE", value_parser = units::share)]
        #[serde(deserialize_with = "spelling::share")]
        pub reorder: Option<f64>,
        /// The largest IP packet, from 1280 to 1500 [default: 1500]
        #[arg(long, value_name = "BYTES")]
        pub mtu: Option<u32>,
        /// The most that a TCP socket's send buffer grows to; Linux's own is 4MB [default: enough to fill the link]
        #[arg(long, value_name = "BYTES", value_parser = spelling::parse_bytes)]
        #[serde(deserialize_with = "spelling::bytes")]
        pub tcp_buffer: Option<u64>,
        /// How long a packet may wait for an outage to end [default: for ever in a trace's, and not at all in one made by hand]
        #[arg(long, value_name = "TIME", value_parser = units::duration)]
        #[serde(serialize_with = "spelling::write", deserialize_with = "spelling::time")]
        pub outage_hold: Option<Duration>,
        /// How long nothing arrives after a handoff [default: 200ms]
        #[arg(long, value_name = "TIME", value_parser = units::duration)]
        #[serde(serialize_with = "spelling::write", deserialize_with = "spelling::time")]
        pub blackout: Option<Duration>,
        /// What a blackout does with packets [default: drop]
        #[arg(long, value_name = "drop|hold", value_parser = keyword::<BlackoutMode>)]
        pub blackout_mode: Option<BlackoutMode>,
        /// Each link's queue limit, as 64000, 1500p or 100ms [default: one bandwidth-delay product, at least 64 kB]
        #[arg(long, value_name = "LIMIT", value_parser = Queue::parse)]
        #[serde(serialize_with = "spelling::write", deserialize_with = "spelling::queue")]
        pub queue: Option<Queue>,
        /// The uplinks' queue limit, if it differs
        #[arg(long, value_name = "LIMIT", value_parser = Queue::parse)]
        #[serde(serialize_with = "spelling::write", deserialize_with = "spelling::queue")]
        pub uplink_queue: Option<Queue>,
        /// Which packet a full queue drops [default: tail]
        #[arg(long, value_name = "tail|head", value_parser = keyword::<DropFrom>)]
        pub drop: Option<DropFrom>,
        /// Make every queue an active one, which drops packets before it is full
        #[arg(long, value_name = "codel|pie", value_parser = keyword::<Aqm>)]
        pub aqm: Option<Aqm>,
        /// With --aqm, mark packets in place of dropping them, and have the lab's TCP ask for that
        #[arg(long, value_name = "true|false", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
        pub ecn: Option<bool>,
        /// Random loss in each direction, as 0.01 or 1%
        #[arg(long, value_name = "SHARE", value_parser = units::share)]
        #[serde(deserialize_with = "spelling::share")]
        pub loss: Option<f64>,
        /// Random loss towards the terminal alone
        #[arg(long, value_name = "SHARE", value_parser = units::share)]
        #[serde(deserialize_with = "spelling::share")]
        pub downlink_loss: Option<f64>,
        /// Random loss from the terminal alone
        #[arg(long, value_name = "SHARE", value_parser = units::share)]
        #[serde(deserialize_with = "spelling::share")]
        pub uplink_loss: Option<f64>,
        /// The mean number of packets lost in a row [default: 1, independent losses]
        #[arg(long, value_name = "N", value_parser = units::positive)]
        #[serde(deserialize_with = "spelling::positive")]
        pub loss_burst: Option<f64>,
        /// Starlink's gap of 59 to 135 ms every 15 s
        #[arg(long, value_name = "true|false", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
        pub reconfiguration: Option<bool>,
        /// What follows the trace's last row [default: loop]
        #[arg(long, value_name = "loop|hold|stop", value_parser = keyword::<End>)]
        pub end: Option<End>,
        /// Draws another starlink-*, oneweb or geo link, and seeds loss, jitter, reconfiguration gaps, background users and --sky-noise [default: 0]
        #[arg(long, value_name = "N")]
        pub seed: Option<u64>,
    }
}

impl LinkSettings {
    /// Those that can be changed while a lab runs.
    pub const CHANGEABLE: &[&str] =
        &["rtt", "downlink_delay", "uplink_delay", "loss", "downlink_loss", "uplink_loss"];

    fn by_preset<T>(&self, paper: T, starlink: T) -> T {
        if self.preset == Some(Preset::Starlink) { starlink } else { paper }
    }

    /// It counts wherever the trace gives no delay.
    pub fn rtt(&self) -> Duration {
        self.rtt.unwrap_or(Duration::from_millis(self.by_preset(80, 40)))
    }

    pub fn blackout(&self) -> Duration {
        self.blackout.unwrap_or(Duration::from_millis(self.by_preset(200, 100)))
    }

    pub fn blackout_mode(&self) -> BlackoutMode {
        self.blackout_mode.unwrap_or(self.by_preset(BlackoutMode::Drop, BlackoutMode::Hold))
    }

    pub fn queue(&self) -> Queue {
        self.queue.unwrap_or(self.by_preset(Queue::Auto, Queue::Packets(1500)))
    }

    pub fn uplink_queue(&self) -> Queue {
        self.uplink_queue.or(self.queue).unwrap_or(Queue::Auto)
    }

    pub fn drop_from(&self) -> DropFrom {
        self.drop.unwrap_or(self.by_preset(DropFrom::Tail, DropFrom::Head))
    }

    pub fn ecn(&self) -> bool {
        self.ecn.unwrap_or(false)
    }

    pub fn loss_burst(&self) -> f64 {
        self.loss_burst.unwrap_or(1.0)
    }

    pub fn reconfiguration(&self) -> bool {
        self.reconfiguration.unwrap_or(self.by_preset(false, true))
    }

    pub fn mtu(&self) -> u32 {
        self.mtu.unwrap_or(MTU_BYTES as u32)
    }

    /// The delay in ms or the loss that these settings give to one direction alone.
    pub fn one_way(&self, which: OneWay) -> Option<f64> {
        let milliseconds = |time: Duration| time.as_secs_f64() * 1e3;
        match which {
            OneWay::DownlinkDelayMs => self.downlink_delay.map(milliseconds),
            OneWay::UplinkDelayMs => self.uplink_delay.map(milliseconds),
            OneWay::DownlinkLoss => self.downlink_loss,
            OneWay::UplinkLoss => self.uplink_loss,
        }
    }

    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or(0)
    }

    /// The values in force, as results and `link.json` record them.
    pub fn describe(&self) -> serde_json::Value {
        let seconds = |time: Option<Duration>| time.map(|time| time.as_secs_f64());
        json!({
            "rtt_s": self.rtt().as_secs_f64(),
            "add_rtt_s": seconds(self.add_rtt),
            "downlink_delay_s": seconds(self.downlink_delay),
            "uplink_delay_s": seconds(self.uplink_delay),
            "downlink_loss": self.downlink_loss,
            "uplink_loss": self.uplink_loss,
            "jitter_s": seconds(self.jitter),
            "reorder": self.reorder,
            "mtu": self.mtu(),
            "tcp_buffer": self.tcp_buffer,
            "outage_hold_s": seconds(self.outage_hold),
            "blackout_s": self.blackout().as_secs_f64(),
            "blackout_mode": self.blackout_mode(),
            "queue": self.queue().to_string(),
            "uplink_queue": self.uplink_queue().to_string(),
            "drop": self.drop_from(),
            "aqm": self.aqm,
            "ecn": self.ecn(),
            "loss_burst": self.loss_burst(),
            "seed": self.seed(),
        })
    }

    /// Refuses values that are past a limit, or that do not go together.
    pub fn check(&self) -> Result<()> {
        let limits = [
            ("round-trip time", self.rtt(), MAX_RTT),
            ("further round trip", self.add_rtt.unwrap_or_default(), MAX_RTT / 4),
            ("delay", self.downlink_delay.max(self.uplink_delay).unwrap_or_default(), MAX_RTT / 2),
            ("jitter", self.jitter.unwrap_or_default(), MAX_RTT / 10),
            ("blackout", self.blackout(), MAX_BLACKOUT),
            ("hold", self.outage_hold.unwrap_or_default(), MAX_HOLD),
        ];
        for (name, time, limit) in limits {
            if time > limit {
                let cause = format!("a {name} of {time:?} is over the limit of {} s", limit.as_secs());
                return Err(Error::new(cause, "a bare number is seconds: write it like 80ms"));
            }
        }
        if !(1.0..=10_000.0).contains(&self.loss_burst()) {
            return Err(Error::new("the loss burst is a mean number of packets", "give one from 1 to 10000"));
        }
        if !(LEAST_MTU..=MTU_BYTES as u32).contains(&self.mtu()) {
            let cause = format!(
                "an MTU of {} is outside the limits, which are IPv6's least and a dish's own",
                self.mtu()
            );
            return Err(Error::new(cause, "give one from 1280 to 1500"));
        }
        if self.tcp_buffer.is_some_and(|bytes| !(65_536..=1_000_000_000).contains(&bytes)) {
            return Err(Error::new("the TCP buffer is outside the limits", "give one from 66kB to 1000MB"));
        }
        if self.ecn() && self.aqm.is_none() {
            return Err(Error::new("only an active queue marks packets", "give --aqm with --ecn"));
        }
        Ok(())
    }

    /// These settings over those that a trace brings, which are only defaults: a preset replaces all that
    /// a preset has, and a queue limit is for both directions.
    pub(crate) fn over_trace(&self, brought: &Self) -> Self {
        let mut below = brought.clone();
        if self.preset.is_some() {
            (below.rtt, below.blackout, below.blackout_mode) = (None, None, None);
            (below.queue, below.drop, below.reconfiguration, below.outage_hold) = (None, None, None, None);
            below.tcp_buffer = None;
        }
        if self.preset.is_some() || self.queue.is_some() {
            below.uplink_queue = None;
        }
        self.or(&below)
    }

    /// Gives each direction the delay and the loss that are set for it, wherever it has none of its own.
    pub(crate) fn fill(&self, trace: &Trace, directions: &mut Directions) {
        for (which, value) in OneWay::all().filter_map(|which| Some((which, self.one_way(which)?))) {
            for satellite in &trace.satellites {
                let own = directions.get(satellite, which).cloned().unwrap_or_default();
                directions.insert(
                    &satellite.id,
                    which,
                    or(&own, &Series::constant(value)),
                    trace.duration_ns,
                );
            }
        }
    }

    /// Writes into `trace` the settings that vary with time, and takes its mean round trip.
    pub(crate) fn apply(&mut self, trace: &mut Trace, directions: &mut Directions) -> Result<()> {
        self.check()?;
        trace.end = self.end.unwrap_or(trace.end);
        if let Some(loss) = self.loss {
            for satellite in &mut trace.satellites {
                let series = satellite.channels.entry(Channel::Loss).or_default();
                *series = or(series, &Series::constant(loss));
            }
        }
        self.fill(trace, directions);
        directions.settle(trace, self.rtt().as_secs_f64() * 500.0);
        if let Some(added) = self.add_rtt {
            let each_way_ms = added.as_secs_f64() * 500.0;
            directions.add_delay(each_way_ms);
            for delays in
                trace.satellites.iter_mut().filter_map(|each| each.channels.get_mut(&Channel::DelayMs))
            {
                *delays = delays.map(|delay_ms| delay_ms + each_way_ms);
            }
            self.rtt = Some(self.rtt() + added);
        }
        self.rtt = mean_rtt(trace).or(self.rtt);
        if self.reconfiguration() {
            reconfiguration::add_gaps(trace, self.seed())?;
        }
        directions.follow(trace)?;
        self.check()
    }
}

/// The mean round trip of a trace that gives a delay wherever a satellite is in view.
fn mean_rtt(trace: &Trace) -> Option<Duration> {
    let mean_ms = |satellite: &crate::Satellite| {
        let delays = satellite.channels.get(&Channel::DelayMs)?;
        let missing = satellite
            .downlink_mbps
            .combine(delays, |rate, delay| f64::from(!rate.is_nan() && delay.is_nan()));
        delays.mean(trace.duration_ns).filter(|_| missing.values() == [0.0])
    };
    let total_ms = trace.satellites.iter().map(mean_ms).sum::<Option<f64>>()?;
    Some(Duration::from_secs_f64(2e-3 * total_ms / trace.satellites.len() as f64))
}
