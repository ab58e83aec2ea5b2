//! Keys whose value may be a single one, a list or a table. Serde's untagged enums would lose the
//! lines inside the value, and the reason why it does not fit.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{
    Deserialize, Deserializer, Error, IntoDeserializer, MapAccess, SeqAccess, Visitor,
};

pub(super) enum Shape<S, L, T> {
    Single(S),
    List(L),
    Table(T),
}

/// A shape that a key does not have.
pub(super) enum Never {}

impl<'de> Deserialize<'de> for Never {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(Error::custom("this kind of value does not fit here; see the manual's table of keys"))
    }
}

/// A router's name. Many maps number their routers, and a number needs no quotes.
pub(super) struct Name(pub String);

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(from)? {
            toml::Value::String(name) => Ok(Self(name.trim().into())),
            toml::Value::Integer(number) => Ok(Self(number.to_string())),
            _ => Err(Error::custom("this is no router's name; write one in quotes")),
        }
    }
}

struct Shapes<S, L, T>(PhantomData<(S, L, T)>);

impl<'de, S: Deserialize<'de>, L: Deserialize<'de>, T: Deserialize<'de>> Visitor<'de>
    for Shapes<S, L, T>
{
    type Value = Shape<S, L, T>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a number, text, a list or a table")
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Self::Value, E> {
        S::deserialize(value.into_deserializer()).map(Shape::Single)
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Self::Value, E> {
        S::deserialize(value.into_deserializer()).map(Shape::Single)
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<Self::Value, E> {
        S::deserialize(value.into_deserializer()).map(Shape::Single)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
        L::deserialize(SeqAccessDeserializer::new(list)).map(Shape::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
        T::deserialize(MapAccessDeserializer::new(table)).map(Shape::Table)
    }
}

impl<'de, S: Deserialize<'de>, L: Deserialize<'de>, T: Deserialize<'de>> Deserialize<'de>
    for Shape<S, L, T>
{
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Shapes(PhantomData))
    }
}
