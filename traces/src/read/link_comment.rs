//! The comment in which a table brings its link settings: `# leo-netem link: queue=1500p drop=head`.

use serde::Deserialize;

use crate::link::LinkSettings;
use crate::{Error, Result};

pub(crate) const MARK: &str = "# leo-netem link:";
const CURE: &str = "write KEY=VALUE with the keys of a scenario's [link], such as queue=1500p";

/// `settings` is what follows the mark.
pub(super) fn read(settings: &str) -> Result<LinkSettings> {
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
    LinkSettings::deserialize(table).map_err(|error| Error::new(error.message(), CURE))
}

/// The whole comment, unless nothing is set.
pub(crate) fn write(link: &LinkSettings) -> Option<String> {
    let values = serde_json::json!(link);
    let word = |key: &str| format!("{key}={}", values[key].to_string().replace('"', ""));
    let words: Vec<String> = link.given().into_iter().map(word).collect();
    (!words.is_empty()).then(|| format!("{MARK} {}", words.join(" ")))
}
