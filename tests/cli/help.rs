//! `-h` and `--help`.

use crate::command::{Run, leo};

fn flags(words: &str) -> usize {
    leo(words).ok().lines().filter(|line| line.trim_start().starts_with("--")).count()
}

#[test]
fn short_help_has_15_flags_at_most_and_long_help_has_all() {
    for command in ["shell", "sweep", "up", "run", "sim", "play"] {
        let (short, long) = (flags(&format!("{command} -h")), flags(&format!("{command} --help")));
        assert!((5..=15).contains(&short) && long > 25, "{command}: {short} and {long}");
    }
}

#[test]
fn shells_defaults_are_those_of_its_sample() {
    let help = leo("shell --help").ok().split_whitespace().collect::<Vec<_>>().join(" ");
    let trace = leo("trace convert starlink-home").ok();
    let settings = trace.lines().find_map(|line| line.strip_prefix("# leo-netem link: ")).unwrap();
    for (name, value) in settings.split(' ').filter_map(|setting| setting.split_once('=')) {
        let about = help
            .split(&format!("--{} <", name.replace('_', "-")))
            .nth(1)
            .unwrap()
            .split(" --")
            .next()
            .unwrap();
        assert!(
            name == "uplink_queue" || about.contains(&format!("[default: {value} on starlink-home")),
            "{name}: {about}"
        );
    }
}
