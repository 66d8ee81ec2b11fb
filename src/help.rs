//! What `-h` and `--help` show. The commands share their flags, so what is particular to one is added here.

use clap::{Arg, Command};

/// For the commands with many flags, the ones that `-h` shows. `--help` shows all.
const COMMON_FLAGS: [(&str, &str); 6] = [
    ("shell", "out start forward publish gateway nat rate uplink obstruct rtt add-rtt loss seed"),
    ("sweep", "seeds starts labs timeout junit out forward gateway rate add-rtt loss"),
    ("up", "lab terminals handoff failover steer forward gateway rate obstruct rtt loss video upstream"),
    ("run", "policy failover users video chunks buffer rate scale obstruct rtt live json out"),
    ("sim", "policy failover users video ladder chunks buffer qoe rate scale obstruct rtt json out"),
    ("play", "policy failover buffer header ca ladder chunks json out"),
];

/// The commands whose trace is `starlink-home` unless they are given another.
const ON_STARLINK: [&str; 2] = ["shell", "sweep"];

/// What that trace brings in place of a flag's usual default.
const STARLINK_DEFAULTS: [(&str, &str); 9] = [
    ("rtt", "about 27ms"),
    ("uplink", "its own"),
    ("blackout", "100ms"),
    ("blackout-mode", "hold"),
    ("queue", "1500p"),
    ("drop", "head"),
    ("outage-hold", "500ms"),
    ("tcp-buffer", "4194304"),
    ("seed", "1"),
];

fn with_starlink_default(flag: Arg) -> Arg {
    let default = STARLINK_DEFAULTS.iter().find(|known| Some(known.0) == flag.get_long());
    let Some(((_, value), help)) = default.zip(flag.get_help()) else { return flag };
    let help = help
        .to_string()
        .replace("[default: ", &format!("[default: {value} on starlink-home; if a trace has none, "));
    flag.help(help)
}

pub fn tailored(program: Command) -> Command {
    program.mut_subcommands(|command| {
        let Some((name, common)) = COMMON_FLAGS.into_iter().find(|known| known.0 == command.get_name())
        else {
            return command;
        };
        let tailor = |flag: Arg| {
            let is_rare = flag.get_long().is_some_and(|long| !common.split(' ').any(|each| each == long));
            let flag = flag.hide_short_help(is_rare);
            if ON_STARLINK.contains(&name) { with_starlink_default(flag) } else { flag }
        };
        command.mut_args(tailor)
    })
}
