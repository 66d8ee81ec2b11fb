//! The comment in which a table brings its link settings: `# leo-netem link: queue=1500p drop=head`.

use serde::Deserialize;

use crate::link::LinkOptions;
use crate::{Error, Result};

pub(crate) const MARK: &str = "# leo-netem link:";
const CURE: &str = "write KEY=VALUE with the keys of a scenario's [link], such as queue=1500p";

/// `settings` is what follows the mark.
pub(super) fn read(settings: &str) -> Result<LinkOptions> {
    let mut table = toml::Table::new();
    // A spreadsheet may have cut the line into cells.
    for word in settings.split([' ', '\t', ',', ';', '"']).filter(|word| !word.is_empty()) {
        let (key, text) =
            word.split_once('=').ok_or_else(|| Error::new(format!("{word:?} is no link setting"), CURE))?;
        let value = match (text.parse::<bool>(), text.parse::<i64>()) {
            (Ok(switch), _) => switch.into(),
            (_, Ok(number)) => number.into(),
            _ => text.into(),
        };
        if table.insert(key.into(), value).is_some() {
            return Err(Error::new(format!("the link setting {key:?} is given twice"), "keep one"));
        }
    }
    LinkOptions::deserialize(table).map_err(|error| Error::new(error.message(), CURE))
}

fn keyword(value: impl serde::Serialize) -> String {
    serde_json::json!(value).to_string().replace('"', "")
}

/// The whole comment, unless nothing is set.
pub(crate) fn write(link: &LinkOptions) -> Option<String> {
    let time = |time: std::time::Duration| format!("{}ms", time.as_nanos() as f64 / 1e6);
    let queue = |queue: crate::link::Queue| match queue {
        crate::link::Queue::Time(limit) => time(limit),
        other => other.to_string(),
    };
    let settings = [
        ("preset", link.preset.map(keyword)),
        ("rtt", link.rtt.map(time)),
        ("blackout", link.blackout.map(time)),
        ("blackout_mode", link.blackout_mode.map(keyword)),
        ("queue", link.queue.map(queue)),
        ("uplink_queue", link.uplink_queue.map(queue)),
        ("drop", link.drop.map(keyword)),
        ("loss", link.loss.map(keyword)),
        ("loss_burst", link.loss_burst.map(keyword)),
        ("reconfiguration", link.reconfiguration.map(keyword)),
        ("end", link.end.map(keyword)),
        ("seed", link.seed.map(keyword)),
    ];
    let words: Vec<String> =
        settings.into_iter().filter_map(|(key, value)| Some(format!("{key}={}", value?))).collect();
    (!words.is_empty()).then(|| format!("{MARK} {}", words.join(" ")))
}
