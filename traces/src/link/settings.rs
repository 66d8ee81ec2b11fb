//! The one description of a link. A field here is a flag, a key of a scenario's `[link]`, a word of a trace's link
//! comment and an option in Python, and it reaches the simulator and the daemon with no further code.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Aqm, DropFrom, Queue, reconfiguration, spelling};
use crate::units::{self, keyword};
use crate::{Channel, End, Error, Result, Series, Trace};

const MAX_RTT: Duration = Duration::from_secs(20);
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
        /// Seeds loss, reconfiguration gaps, background users and --sky-noise [default: 0]
        #[arg(long, value_name = "N")]
        pub seed: Option<u64>,
    }
}

impl LinkSettings {
    /// Those that can be changed while a lab runs.
    pub const CHANGEABLE: &[&str] = &["rtt", "loss"];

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

    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or(0)
    }

    /// The values in force, as results and `link.json` record them.
    pub fn describe(&self) -> serde_json::Value {
        json!({
            "rtt_s": self.rtt().as_secs_f64(),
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
        for (name, time, limit) in
            [("round-trip time", self.rtt(), MAX_RTT), ("blackout", self.blackout(), MAX_BLACKOUT)]
        {
            if time > limit {
                let cause = format!("a {name} of {time:?} is over the limit of {} s", limit.as_secs());
                return Err(Error::new(cause, "a bare number is seconds: write it like 80ms"));
            }
        }
        if !(1.0..=10_000.0).contains(&self.loss_burst()) {
            return Err(Error::new("the loss burst is a mean number of packets", "give one from 1 to 10000"));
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
            (below.queue, below.drop, below.reconfiguration) = (None, None, None);
        }
        if self.preset.is_some() || self.queue.is_some() {
            below.uplink_queue = None;
        }
        self.or(&below)
    }

    /// Writes into `trace` the settings that vary with time.
    pub(crate) fn apply(&self, trace: &mut Trace) -> Result<()> {
        self.check()?;
        trace.end = self.end.unwrap_or(trace.end);
        if let Some(loss) = self.loss {
            for satellite in &mut trace.satellites {
                let series = satellite.channels.entry(Channel::Loss).or_default();
                *series =
                    series.combine(&Series::constant(loss), |own, all| if own.is_nan() { all } else { own });
            }
        }
        if self.reconfiguration() {
            reconfiguration::add_gaps(trace, self.seed())?;
        }
        Ok(())
    }
}
