//! Nodes and edges, and which of their attributes mean something.

use std::collections::BTreeSet;

use cairn_input::{Units, parse_number};

use crate::Medium;
use crate::builder::MAX_NAME_BYTES;
use crate::files::units;

const EARTH_RADIUS_KM: f64 = 6371.0;

/// The names of attributes that mean nothing here.
#[derive(Clone, Default)]
pub(super) struct Unused(pub BTreeSet<String>);

impl Unused {
    const MOST: usize = 20;

    /// What only identifies or draws a thing is no loss.
    pub fn note(&mut self, key: &str) {
        let is_idle =
            ["", "id", "key", "label", "name", "source", "target", "from", "to", "pos", "graphics"];
        if self.0.len() < Self::MOST && !is_idle.iter().any(|it| it.eq_ignore_ascii_case(key)) {
            self.0.insert(key.chars().take(64).collect());
        }
    }

    pub fn take_over(&mut self, other: &mut Self) {
        std::mem::take(&mut other.0).iter().for_each(|it| self.note(it));
    }

    /// `what` says what they are.
    pub fn remark(&self, what: &str) -> Option<String> {
        let names = Vec::from_iter(self.0.iter().map(String::as_str)).join("`, `");
        let more = if self.0.len() == Self::MOST { ", and perhaps more" } else { "" };
        (!self.0.is_empty()).then(|| format!("these {what} are not used: `{names}`{more}"))
    }
}

#[derive(Clone, Default)]
pub(super) struct Node {
    pub at: usize,
    pub id: String,
    pub label: Option<String>,
    pub position: [Option<f64>; 2],
    /// The position is a longitude and a latitude.
    on_earth: bool,
    pub unused: Unused,
}

impl Node {
    pub fn called(at: usize, id: &str) -> Self {
        Self { at, id: id.into(), ..Self::default() }
    }

    /// Takes in an attribute, if it means anything here.
    pub fn set(&mut self, key: &str, value: &str) {
        let (value, written, key) = (value.trim(), key, key.to_ascii_lowercase());
        let axis = match key.as_str() {
            "label" | "name" => {
                let is_usable = (1..=MAX_NAME_BYTES).contains(&value.len())
                    && !value.contains(char::is_control);
                if is_usable && (key == "label" || self.label.is_none()) {
                    self.label = Some(value.into());
                }
                return;
            }
            "longitude" | "lon" | "x" => 0,
            "latitude" | "lat" | "y" => 1,
            _ => return self.unused.note(written),
        };
        if key.len() > 1 || !self.on_earth {
            self.position[axis] = parse_number(value).ok();
            self.on_earth = key.len() > 1;
        }
    }

    pub fn km_to(&self, other: &Self) -> Option<f64> {
        let radians = |node: &Self| {
            node.on_earth
                .then_some([node.position[0]?.to_radians(), node.position[1]?.to_radians()])
        };
        let ([x1, y1], [x2, y2]) = (radians(self)?, radians(other)?);
        let cosine = y1.sin() * y2.sin() + y1.cos() * y2.cos() * (x1 - x2).cos();
        Some(EARTH_RADIUS_KM * cosine.clamp(-1.0, 1.0).acos())
    }
}

#[derive(Clone, Default)]
pub(super) struct Edge {
    pub at: usize,
    pub ends: [String; 2],
    pub cost: Option<f64>,
    weight: Option<f64>,
    pub km: Option<f64>,
    pub medium: Medium,
    /// It has a length or a speed that is no number, such as `OC-48`.
    pub is_vague: bool,
    pub unused: Unused,
}

impl Edge {
    pub fn between(at: usize, source: &str, target: &str) -> Self {
        Self::default().like(at, source, target)
    }

    /// Another edge with the attributes of this one.
    pub fn like(&self, at: usize, source: &str, target: &str) -> Self {
        Self { at, ends: [source.into(), target.into()], unused: self.unused.clone(), ..*self }
    }

    /// Takes in an attribute, if it means anything here.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let (value, written, key) = (value.trim(), key, key.to_ascii_lowercase());
        let Medium { delay_ms, bandwidth_mbps, loss, jitter_ms, queue_packets } = &mut self.medium;
        // The names, where the value goes, its units, and whether it may be a description.
        let attributes: [(&[&str], _, _, _); 8] = [
            (&["cost"], &mut self.cost, Units::NONE, false),
            (&["weight", "metric"], &mut self.weight, Units::NONE, false),
            (&["delay", "latency"], delay_ms, units::MILLISECONDS, false),
            (&["loss"], loss, units::FRACTION, false),
            (&["dist", "distance"], &mut self.km, units::KILOMETRES, true),
            (&["bandwidth", "bw"], bandwidth_mbps, units::MBPS, true),
            (&["jitter"], jitter_ms, units::MILLISECONDS, true),
            (&["max_queue_size", "queue_packets"], queue_packets, Units::NONE, true),
        ];
        let name = if key == "linkspeedraw" { "bandwidth_bps" } else { &key };
        let known = attributes.into_iter().find(|it| it.0.contains(&it.2.split_name(name).0));
        let Some((_, field, units, may_be_vague)) = known.filter(|_| !value.is_empty()) else {
            self.unused.note(if value.is_empty() { "" } else { written });
            return Ok(());
        };
        let ((digits, unit), (key, usual)) = (units.split(value), units.split_name(name));
        let scale = unit.or(usual).unwrap_or(1.0);
        let number = match parse_number(digits) {
            Ok(number) => number,
            Err(_) if may_be_vague => {
                self.is_vague = true;
                return Ok(());
            }
            Err(fault) => return Err(format!("{key} {fault}")),
        };
        if number < 0.0 {
            return Err(format!("{key} `{value}` is negative; write 0 or more"));
        }
        *field = Some(number.abs() * scale);
        Ok(())
    }

    pub fn own_cost(&self) -> Option<f64> {
        self.cost.or(self.weight)
    }

    pub fn cost(&self) -> Option<f64> {
        self.own_cost().or(self.medium.delay_ms)
    }
}
