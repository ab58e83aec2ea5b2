//! TOML keys that take a duration or a size: a bare number, or text with a unit.
//!
//! Each function is for `#[serde(default, deserialize_with = "...")]`.

use serde::Deserialize;
use serde::de::{DeserializeOwned, Deserializer, Error};
use toml::{Spanned, Value};

use crate::Units;

/// A key's value with its place in the file, optional or not.
pub trait Key: From<Spanned<Self::Number>> {
    type Number: DeserializeOwned;
}

impl<T: DeserializeOwned> Key for Spanned<T> {
    type Number = T;
}

impl<T: DeserializeOwned> Key for Option<Spanned<T>> {
    type Number = T;
}

pub fn seconds<'de, D: Deserializer<'de>, K: Key>(from: D) -> Result<K, D::Error> {
    read(from, Units::SECONDS)
}

pub fn milliseconds<'de, D: Deserializer<'de>, K: Key>(from: D) -> Result<K, D::Error> {
    read(from, Units::MILLISECONDS)
}

pub fn bytes<'de, D: Deserializer<'de>, K: Key>(from: D) -> Result<K, D::Error> {
    read(from, Units::BYTES)
}

fn read<'de, D: Deserializer<'de>, K: Key>(from: D, units: Units) -> Result<K, D::Error> {
    let written = Spanned::<Value>::deserialize(from)?;
    let span = written.span();
    let written = written.into_inner();
    let value = match &written {
        Value::String(text) => match units.parse(text).map_err(Error::custom)? {
            whole if whole as i64 as f64 == whole => Value::Integer(whole as i64),
            other => Value::Float(other),
        },
        bare => bare.clone(),
    };
    let number = K::Number::deserialize(value.clone()).map_err(|error| match &written {
        Value::String(text) if value.is_float() => Error::custom(format!(
            "`{text}` is {value} in this key's unit; write a whole number of that unit"
        )),
        _ => Error::custom(error.message()),
    })?;
    Ok(Spanned::new(span, number).into())
}
