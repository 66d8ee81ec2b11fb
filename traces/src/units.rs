//! Quantities as people type them in flags and scenario files.

use std::time::Duration;

use crate::{MAX_DURATION_S, MAX_RATE_MBPS};

/// Splits `12.5ms` into 12.5 and `ms`.
pub(crate) fn split(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let (number, used) = fast_float2::parse_partial::<f64, _>(text).ok()?;
    (number.is_finite() && number >= 0.0).then(|| (number, text[used..].trim()))
}

/// Mbit/s in one `unit`, such as `kbps`, `Mbit/s`, `G` or `MB/s`. A capital `B` means bytes.
pub fn rate_unit(unit: &str) -> Option<f64> {
    let lower = unit.to_ascii_lowercase();
    let (prefix, rest) = match lower.as_bytes() {
        [b'k', b'i', ..] => (1024e-6, 2),
        [b'm', b'i', ..] => (1.048_576, 2),
        [b'k', ..] => (1e-3, 1),
        [b'm', ..] => (1.0, 1),
        [b'g', ..] => (1e3, 1),
        [] => return None,
        _ => (1e-6, 0),
    };
    let per_second = ["/sec", "/s", "ps"].iter().find_map(|suffix| lower[rest..].strip_suffix(suffix));
    // `MBPS` in a header that is all capitals is bits; `MBps` and `MB/s` are bytes.
    let capital_b = unit.as_bytes().get(rest) == Some(&b'B') && !unit.ends_with("BPS");
    match per_second.unwrap_or(&lower[rest..]) {
        "" if rest > 0 && per_second.is_none() => Some(prefix),
        "b" if capital_b => Some(prefix * 8.0),
        "b" | "bit" | "bits" => Some(prefix),
        "byte" | "bytes" => Some(prefix * 8.0),
        _ => None,
    }
}

/// Mbit/s from `100M`, `50kbit`, `5Gbit/s`; a bare number is Mbit/s.
pub fn rate_mbps(text: &str) -> Result<f64, String> {
    let rate = split(text)
        .and_then(|(number, unit)| Some(number * if unit.is_empty() { 1.0 } else { rate_unit(unit)? }));
    match rate {
        Some(rate) if rate <= MAX_RATE_MBPS => Ok(rate),
        Some(_) => Err(format!("{text:?} is over the limit of 100G (a bare number is Mbit/s)")),
        None => Err(format!("{text:?} is not a rate; write one like 500k, 100M or 5G")),
    }
}

/// A time from `80ms`, `2s`, `10min`, `1h`; a bare number is seconds.
pub fn duration(text: &str) -> Result<Duration, String> {
    let time_s = split(text).and_then(|(number, unit)| match unit {
        "us" | "µs" => Some(number / 1e6),
        "ms" => Some(number / 1e3),
        "" | "s" | "sec" => Some(number),
        "m" | "min" => Some(number * 60.0),
        "h" => Some(number * 3600.0),
        _ => None,
    });
    match time_s {
        Some(time_s) if time_s <= MAX_DURATION_S => Ok(Duration::from_nanos(crate::nanos(time_s))),
        Some(_) => Err(format!("{text:?} is over the limit of 31 days")),
        None => Err(format!("{text:?} is not a time; write one like 80ms, 2s or 10min")),
    }
}

/// A share from 0 to 1, from `0.01` or `1%`.
pub fn share(text: &str) -> Result<f64, String> {
    match split(text) {
        Some((number, "%")) if number <= 100.0 => Ok(number / 100.0),
        Some((number, "")) if number <= 1.0 => Ok(number),
        _ => Err(format!("{text:?} is not a share; write one like 0.01 or 1%")),
    }
}

/// A finite number above 0.
pub fn positive(text: &str) -> Result<f64, String> {
    match split(text) {
        Some((number, "")) if number > 0.0 => Ok(number),
        _ => Err(format!("{text:?} is not a number above 0")),
    }
}

/// Reads a lower-case word into an enum that derives `Deserialize`.
pub fn keyword<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, String> {
    use serde::de::value::{Error, StrDeserializer};
    T::deserialize(StrDeserializer::<Error>::new(text))
        .map_err(|error| error.to_string().replace("variant", "value"))
}

/// Deserializers that give a TOML file the same spellings as the flags.
pub mod field {
    use serde::de::{Deserialize, Deserializer, Error};

    pub fn parsed<'de, D: Deserializer<'de>, T>(
        input: D,
        parse: fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, D::Error> {
        let text = match toml::Value::deserialize(input)? {
            toml::Value::String(text) => text,
            other => other.to_string(),
        };
        parse(&text).map(Some).map_err(D::Error::custom)
    }

    pub fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Option<std::time::Duration>, D::Error> {
        parsed(input, super::duration)
    }

    pub fn rate<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
        parsed(input, super::rate_mbps)
    }

    pub fn share<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
        parsed(input, super::share)
    }

    pub fn positive<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
        parsed(input, super::positive)
    }
}
