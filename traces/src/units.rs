//! Quantities as people write them. The flags, scenario files and every reader share these tables of units.

use std::time::Duration;

use crate::{MAX_DURATION_S, MAX_RATE_MBPS};

/// Splits `12.5ms` into 12.5 and `ms`.
pub(crate) fn split(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let (number, used) = fast_float2::parse_partial::<f64, _>(text).ok()?;
    (number.is_finite() && number >= 0.0).then(|| (number, text[used..].trim()))
}

/// Each unit of time: its name, its nanoseconds, and its other spellings.
const TIME_UNITS: [(&str, i64, &str); 7] = [
    ("ns", 1, "nsec nsecs nanos nanosecond nanoseconds"),
    ("us", 1_000, "µs μs usec usecs micros microsecond microseconds мкс"),
    ("ms", 1_000_000, "msec msecs millis millisec millisecs millisecond milliseconds millisekunden мс 毫秒"),
    ("s", 1_000_000_000, "sec secs second seconds sek sekunden secondes seg segundos с сек 秒"),
    ("min", 60_000_000_000, "m mins minute minutes minuten minutos мин 分 分钟"),
    ("h", 3_600_000_000_000, "hr hrs hour hours std stunden heures horas ч 小时"),
    ("d", 86_400_000_000_000, "day days tage jours días"),
];

/// Each prefix of a rate: its name, the Mbit in that many bits, and its other spelling. The longer come first.
const PREFIXES: [(&str, f64, &str); 9] = [
    ("Ki", 1024e-6, "kibi"),
    ("Mi", 1.048_576, "mebi"),
    ("Gi", 1_073.741_824, "gibi"),
    ("Ti", 1_099_511.627_776, "tebi"),
    ("k", 1e-3, "kilo"),
    ("M", 1.0, "mega"),
    ("G", 1e3, "giga"),
    ("T", 1e6, "tera"),
    ("", 1e-6, ""),
];
const BITS: [&str; 3] = ["b", "bit", "bits"];
const BYTES: [&str; 5] = ["byte", "bytes", "o", "octet", "octets"];
const PER_SECOND: [&str; 6] = ["/second", "/sec", "/s", "persecond", "persec", "ps"];

/// The spellings of a share in hundredths, and of one from 0 to 1.
const PERCENT: &str = "% percent percentage pct perc prozent";
const FRACTION: &str = "share fraction frac ratio probability prob";

fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

/// Nanoseconds in one `unit`, such as `ms`, `sec` or `hours`.
pub fn time_unit(unit: &str) -> Option<i64> {
    let unit = unit.to_lowercase();
    TIME_UNITS.iter().find(|(name, _, others)| *name == unit || is_among(&unit, others)).map(|unit| unit.1)
}

pub fn time_unit_name(unit_ns: i64) -> String {
    TIME_UNITS.iter().find(|unit| unit.1 == unit_ns).map_or(format!("{unit_ns} ns"), |unit| unit.0.into())
}

/// The share that one `unit` is: 0.01 for `%`, and 1 for `fraction`.
pub fn share_unit(unit: &str) -> Option<f64> {
    let unit = unit.to_lowercase();
    is_among(&unit, PERCENT).then_some(0.01).or(is_among(&unit, FRACTION).then_some(1.0))
}

/// A unit of rate as it was written.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RateUnit {
    pub mbps: f64,
    /// It says so, or it is in bits. `MB` alone may be an amount.
    pub is_per_second: bool,
    /// It is a prefix alone, such as `M`.
    pub is_bare: bool,
}

impl RateUnit {
    pub fn parse(unit: &str) -> Option<Self> {
        let lower = unit.to_ascii_lowercase();
        let per_second = PER_SECOND.iter().find_map(|suffix| lower.strip_suffix(suffix));
        let amount = per_second.unwrap_or(&lower);
        let of_prefix = |&(short, mbit, long): &(&str, f64, &str)| {
            let base =
                amount.strip_prefix(long).or_else(|| amount.strip_prefix(&short.to_ascii_lowercase()))?;
            // `MBPS` in a header that is all capitals is bits; `MBps` and `MB/s` are bytes.
            let is_capital = unit[amount.len() - base.len()..].starts_with('B') && !unit.ends_with("BPS");
            let bits = match base {
                "" if !short.is_empty() && per_second.is_none() => 1.0,
                "b" if is_capital => 8.0,
                _ if BITS.contains(&base) => 1.0,
                _ if BYTES.contains(&base) && base.len() + short.len() > 1 => 8.0,
                _ => return None,
            };
            Some(Self {
                mbps: mbit * bits,
                is_per_second: per_second.is_some() || base == "bit",
                is_bare: base.is_empty(),
            })
        };
        PREFIXES.iter().find_map(of_prefix)
    }
}

/// Mbit/s in one `unit`, such as `kbps`, `Mbit/s`, `G` or `MB/s`. A capital `B` means bytes.
pub fn rate_unit(unit: &str) -> Option<f64> {
    RateUnit::parse(unit).map(|unit| unit.mbps)
}

pub fn rate_unit_name(unit_mbps: f64) -> String {
    let named = |&(prefix, mbit, _): &(&str, f64, &str)| {
        [(1.0, "bit/s"), (8.0, "byte/s")]
            .into_iter()
            .find(|base| mbit * base.0 == unit_mbps)
            .map(|base| format!("{prefix}{}", base.1))
    };
    PREFIXES.iter().find_map(named).unwrap_or(format!("{unit_mbps} Mbit/s"))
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
    let time_s = split(text).and_then(|(number, unit)| {
        // A capital M is mega in every other flag.
        let unit_ns =
            if unit.is_empty() { 1_000_000_000 } else { time_unit(unit).filter(|_| unit != "M")? };
        Some(number * unit_ns as f64 / 1e9)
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
        Some((number, unit)) if share_unit(unit) == Some(0.01) && number <= 100.0 => Ok(number / 100.0),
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
