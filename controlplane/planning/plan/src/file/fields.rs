//! The fields of a plan file. Each value is checked as it is parsed, so that an error has a line.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use cairn_model::{BadObjectName, TopologyError, check_cost, object_name, router_name};
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

/// Raised only when an older reader would misread a plan. Added fields do not raise it.
const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(expecting = "a plan in braces")]
pub(super) struct Fields {
    #[serde(default)]
    pub version: Version,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub algorithm: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub objective: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bound: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_cost: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub byte_hit_rate: Option<f64>,
    #[serde(flatten)]
    pub details: crate::Details,
    pub placement: UniqueMap<RouterName, UniqueMap<ObjectName, Chunks>>,
    #[serde(default)]
    pub links: Vec<LinkFields>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin_cost: Option<Cost>,
    #[serde(default)]
    pub origins: UniqueMap<ObjectName, RouterName>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(expecting = "a link with source, target and cost")]
pub(super) struct LinkFields {
    pub source: RouterName,
    pub target: RouterName,
    pub cost: Cost,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "f64")]
pub(super) struct Version(u32);

impl Default for Version {
    fn default() -> Self {
        Self(VERSION)
    }
}

impl TryFrom<f64> for Version {
    type Error = String;

    fn try_from(version: f64) -> Result<Self, String> {
        if version == f64::from(VERSION) {
            Ok(Self(VERSION))
        } else if version > f64::from(VERSION) {
            Err(format!(
                "the plan has version {version}, and this Cairn reads version {VERSION}; upgrade Cairn, or make the plan again with this one"
            ))
        } else {
            Err(format!("there is no plan version {version}; write {VERSION}"))
        }
    }
}

/// Read as a float, since some JSON tools write 3 as 3.0.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "f64")]
pub(super) struct Chunks(pub u32);

impl TryFrom<f64> for Chunks {
    type Error = String;

    fn try_from(chunks: f64) -> Result<Self, String> {
        if f64::from(chunks as u32) == chunks {
            Ok(Self(chunks as u32))
        } else {
            Err(format!(
                "a router cannot hold {chunks:?} chunks; write a whole number from 0 to {}",
                u32::MAX
            ))
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "f64")]
pub(super) struct Cost(pub f64);

impl TryFrom<f64> for Cost {
    type Error = TopologyError;

    fn try_from(cost: f64) -> Result<Self, TopologyError> {
        check_cost(cost).map(Self)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub(super) struct ObjectName(pub String);

impl TryFrom<String> for ObjectName {
    type Error = BadObjectName;

    fn try_from(text: String) -> Result<Self, BadObjectName> {
        Ok(Self(object_name(&text)?.to_owned()))
    }
}

impl Borrow<str> for ObjectName {
    fn borrow(&self) -> &str {
        &self.0
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(from = "String")]
pub(super) struct RouterName(pub String);

impl From<String> for RouterName {
    fn from(text: String) -> Self {
        Self(router_name(&text).into_owned())
    }
}

impl Borrow<str> for RouterName {
    fn borrow(&self) -> &str {
        &self.0
    }
}

/// A map that refuses a repeated key, where serde's own would silently keep the last.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(super) struct UniqueMap<K, V>(pub BTreeMap<K, V>);

impl<K, V> Default for UniqueMap<K, V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<'de, K, V> Deserialize<'de> for UniqueMap<K, V>
where
    K: Deserialize<'de> + Ord + Borrow<str>,
    V: Deserialize<'de>,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(UniqueKeys(PhantomData))
    }
}

struct UniqueKeys<K, V>(PhantomData<(K, V)>);

impl<'de, K, V> Visitor<'de> for UniqueKeys<K, V>
where
    K: Deserialize<'de> + Ord + Borrow<str>,
    V: Deserialize<'de>,
{
    type Value = UniqueMap<K, V>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("names and values in braces")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        let mut map = BTreeMap::new();
        while let Some(key) = entries.next_key::<K>()? {
            let name: &str = key.borrow();
            if map.contains_key(name) {
                return Err(A::Error::custom(format!("`{name}` is given twice; keep one")));
            }
            map.insert(key, entries.next_value()?);
        }
        Ok(UniqueMap(map))
    }
}
