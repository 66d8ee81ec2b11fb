//! Settings with units, as serde sees them. Text formats spell them as the flags do, and binary ones keep them exact.

use std::time::Duration;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Queue;
use crate::units;

/// A value that a flag's parser reads back from its spelling.
pub(super) trait Spelled: Serialize + DeserializeOwned {
    fn spelling(&self) -> String;
}

impl Spelled for Duration {
    fn spelling(&self) -> String {
        format!("{}ms", self.as_nanos() as f64 / 1e6)
    }
}

impl Spelled for Queue {
    fn spelling(&self) -> String {
        match self {
            Self::Time(limit) => limit.spelling(),
            other => other.to_string(),
        }
    }
}

pub(super) fn write<T: Spelled, S: Serializer>(value: &Option<T>, output: S) -> Result<S::Ok, S::Error> {
    match output.is_human_readable() {
        true => value.as_ref().map(T::spelling).serialize(output),
        false => value.serialize(output),
    }
}

fn read<'de, T: DeserializeOwned, D: Deserializer<'de>>(
    input: D,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Option<T>, D::Error> {
    if !input.is_human_readable() {
        return Option::deserialize(input);
    }
    let value = Option::<toml::Value>::deserialize(input)?;
    value
        .map(|value| units::field::parsed(value, parse))
        .transpose()
        .map(Option::flatten)
        .map_err(|error| Error::custom(error.message()))
}

pub(super) fn time<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    read(input, units::duration)
}

pub(super) fn queue<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Queue>, D::Error> {
    read(input, Queue::parse)
}

pub(super) fn share<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    read(input, units::share)
}

pub(super) fn positive<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    read(input, units::positive)
}

pub(super) fn parse_bytes(text: &str) -> Result<u64, String> {
    match Queue::parse(text) {
        Ok(Queue::Bytes(bytes)) => Ok(bytes),
        _ => Err("write a size, such as 4MB".into()),
    }
}

pub(super) fn bytes<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    read(input, parse_bytes)
}
