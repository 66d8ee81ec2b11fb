//! [`leo_run::flags`], with only the flags that these groups were released with. A program may have flags of its own
//! beside them, and a new one must not clash with those.

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use leo_run::flags;
pub use leo_run::flags::{Ladder, Switch};
use leo_run::{Crowd, Rules};
use leo_traces::prepare::Adjustments;
use leo_traces::read::Hints;
use leo_video::{Choice, Tracks};

use super::models::Models;
use super::run::Run;

const RELEASED: &str = "transport no-timing policy predictor predictor-model model candidates policy-timeout failover \
    sky-noise sky-lag reconnect timeout give-up users background sessions sharing video ladder \
    chunk chunks video-set audio-set no-audio scale rate uplink delay obstruct satellites column \
    unit time-column time-unit step date-column date-order satellite-column uplink-column \
    uplink-unit delay-column rtt-column delay-unit loss-column loss-unit gaps repeats preset rtt \
    blackout blackout-mode queue uplink-queue drop loss loss-burst reconfiguration end seed \
    sky-noise";

fn command_of<T: Args>() -> Command {
    T::augment_args(Command::new("flags").no_binary_name(true))
}

fn released<T: Args>() -> Vec<clap::Arg> {
    let is_released = |flag: &&clap::Arg| RELEASED.split(' ').any(|name| flag.get_long() == Some(name));
    command_of::<T>().get_arguments().filter(is_released).cloned().collect()
}

/// Spells the flags that were given again, for today's group to read.
fn read_again<T: Args>(matches: &ArgMatches) -> Result<T, clap::Error> {
    let mut words = Vec::new();
    for flag in released::<T>() {
        let (id, name) = (flag.get_id().as_str(), flag.get_long().unwrap_or_default());
        if matches.value_source(id) == Some(ValueSource::CommandLine) {
            words.extend(matches.get_raw(id).into_iter().flatten().map(|value| {
                let mut word = std::ffi::OsString::from(format!("--{name}"));
                word.extend(["=".as_ref(), value].into_iter().filter(|_| flag.get_action().takes_values()));
                word
            }));
        }
    }
    T::from_arg_matches(&command_of::<T>().try_get_matches_from(words)?)
}

macro_rules! groups {
    ($($group:ident),*) => {$(
        pub struct $group(flags::$group);

        impl FromArgMatches for $group {
            fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
                read_again(matches).map(Self)
            }

            fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
                Self::from_arg_matches(matches).map(|read| *self = read)
            }
        }

        impl Args for $group {
            fn augment_args(command: Command) -> Command {
                command.args(released::<flags::$group>())
            }

            fn augment_args_for_update(command: Command) -> Command {
                Self::augment_args(command)
            }
        }
    )*};
}

groups!(CrowdFlags, ModelFlags, NetworkFlags, PlayerFlags, ReadFlags, RunFlags, SimFlags, VideoFlags);

impl CrowdFlags {
    pub fn crowd(&self) -> Crowd {
        self.0.crowd()
    }
}

impl ModelFlags {
    pub fn models(&self) -> Models {
        self.0.models().into()
    }
}

impl NetworkFlags {
    pub fn hints(&self) -> Hints {
        self.0.trace().hints
    }

    pub fn rules(&self) -> Option<Rules> {
        self.0.rules()
    }

    pub fn adjustments(&self) -> Adjustments {
        Adjustments::of(self.0.trace(), self.0.link().into())
    }
}

impl ReadFlags {
    pub fn hints(&self) -> Hints {
        self.0.settings().hints
    }

    pub fn adjustments(&self) -> Adjustments {
        Adjustments::of(self.0.settings(), Default::default())
    }
}

impl VideoFlags {
    pub fn tracks(&self) -> Tracks {
        self.0.tracks()
    }

    pub fn choice(&self) -> Choice {
        self.0.choice()
    }
}

impl PlayerFlags {
    pub fn run(&self) -> Run {
        self.0.run().into()
    }
}

impl RunFlags {
    pub fn run(&self) -> Run {
        self.0.run().into()
    }
}

impl SimFlags {
    pub fn run(&self) -> Run {
        self.0.run().into()
    }
}
