//! What the graph formats have in common: nodes and edges with attributes.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use cairn_input::{InputError, parse_number};

use super::MAX_DEPTH;
use crate::builder::{MAX_LINKS, MAX_ROUTERS};
use crate::{Medium, TopologyBuilder, TopologyError, UnknownRouter, Warning};

/// The speed of light in fibre.
const KM_PER_MS: f64 = 200.0;
const EARTH_RADIUS_KM: f64 = 6371.0;

pub(super) type Result<T> = std::result::Result<T, InputError>;

/// A file's text. Places in it are byte offsets, which become lines only for a message.
#[derive(Clone, Copy)]
pub(super) struct Text<'a> {
    pub path: &'a Path,
    pub all: &'a str,
}

impl<'a> Text<'a> {
    /// Where a slice of the text starts.
    pub fn place(&self, part: &str) -> usize {
        part.as_ptr().addr().saturating_sub(self.all.as_ptr().addr())
    }

    pub fn error(&self, at: usize, message: impl Into<String>) -> InputError {
        let line = 1 + self.all.bytes().take(at).filter(|&byte| byte == b'\n').count();
        InputError::new(self.path, Some(line), message)
    }

    pub fn too_deep(&self, at: usize) -> InputError {
        self.error(
            at,
            format!("this is nested over {MAX_DEPTH} deep, which no map is; check the file"),
        )
    }

    /// The lines that are neither blank nor a comment, without the spaces around them.
    pub fn lines(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.all.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
    }
}

#[derive(Clone, Default)]
pub(super) struct Node {
    pub at: usize,
    pub id: String,
    label: Option<String>,
    position: [Option<f64>; 2],
    /// The position is a longitude and a latitude.
    on_earth: bool,
}

impl Node {
    pub fn called(at: usize, id: &str) -> Self {
        Self { at, id: id.into(), ..Self::default() }
    }

    /// Takes in an attribute, if it means anything here.
    pub fn set(&mut self, key: &str, value: &str) {
        let (value, key) = (value.trim(), key.to_ascii_lowercase());
        let axis = match key.as_str() {
            "label" | "name" => {
                let is_usable = !value.is_empty() && !value.contains(char::is_control);
                if is_usable && (key == "label" || self.label.is_none()) {
                    self.label = Some(value.into());
                }
                return;
            }
            "longitude" | "lon" | "x" => 0,
            "latitude" | "lat" | "y" => 1,
            _ => return,
        };
        if key.len() > 1 || !self.on_earth {
            self.position[axis] = parse_number(value).ok();
            self.on_earth = key.len() > 1;
        }
    }

    fn km_to(&self, other: &Self) -> Option<f64> {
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
    cost: Option<f64>,
    weight: Option<f64>,
    km: Option<f64>,
    medium: Medium,
}

impl Edge {
    pub fn between(at: usize, source: &str, target: &str) -> Self {
        Self::default().like(at, source, target)
    }

    /// Another edge with the attributes of this one.
    pub fn like(&self, at: usize, source: &str, target: &str) -> Self {
        Self { at, ends: [source.into(), target.into()], ..*self }
    }

    /// Takes in an attribute, if it means anything here.
    pub fn set(&mut self, key: &str, value: &str) -> std::result::Result<(), String> {
        let (value, key) = (value.trim().to_ascii_lowercase(), key.to_ascii_lowercase());
        let (field, units): (_, &[(&str, f64)]) = match key.as_str() {
            _ if value.is_empty() => return Ok(()),
            "cost" => (&mut self.cost, &[]),
            "weight" | "metric" => (&mut self.weight, &[]),
            "delay" | "latency" => {
                (&mut self.medium.delay_ms, &[("ms", 1.0), ("us", 1e-3), ("s", 1e3)])
            }
            "dist" | "distance" => (&mut self.km, &[("km", 1.0)]),
            "bandwidth" | "bw" => {
                let units = &[("gbps", 1e3), ("mbps", 1.0), ("kbps", 1e-3), ("g", 1e3), ("m", 1.0)];
                (&mut self.medium.bandwidth_mbps, units)
            }
            "linkspeedraw" => (&mut self.medium.bandwidth_mbps, &[("", 1e-6)]),
            "loss" => (&mut self.medium.loss, &[("%", 0.01)]),
            _ => return Ok(()),
        };
        let scaled =
            units.iter().find_map(|&(unit, scale)| Some((value.strip_suffix(unit)?, scale)));
        let (digits, scale) = scaled.unwrap_or((&value, 1.0));
        let number = parse_number(digits.trim()).map_err(|fault| format!("{key} {fault}"))?;
        if number < 0.0 {
            return Err(format!("{key} `{value}` is negative; write 0 or more"));
        }
        *field = Some(number.abs() * scale);
        Ok(())
    }

    fn cost(&self) -> Option<f64> {
        self.cost.or(self.weight).or(self.medium.delay_ms)
    }
}

pub(super) struct Drawing<'a> {
    text: Text<'a>,
    nodes: Vec<Node>,
    by_id: HashMap<String, usize>,
    edges: Vec<Edge>,
    /// An edge and its reverse are one link, and no cause for a warning.
    pub directed: bool,
}

impl<'a> Drawing<'a> {
    pub fn new(text: Text<'a>) -> Self {
        let (nodes, by_id, edges) = Default::default();
        Self { text, nodes, by_id, edges, directed: false }
    }

    pub fn node(&mut self, node: Node) -> Result<()> {
        let fail = |message: String| Err(self.text.error(node.at, message));
        if node.id.is_empty() || node.id.contains(char::is_control) {
            return fail("this router has no usable id; give it one".into());
        }
        if self.nodes.len() == MAX_ROUTERS {
            return fail(TopologyError::TooManyRouters.to_string());
        }
        if self.by_id.insert(node.id.clone(), self.nodes.len()).is_some() {
            return fail(format!("the router `{}` is defined twice; keep only one", node.id));
        }
        self.nodes.push(node);
        Ok(())
    }

    /// Adds a router that is nothing but a name, unless it is known.
    pub fn mention(&mut self, id: &str) -> Result<()> {
        if self.by_id.contains_key(id) {
            return Ok(());
        }
        self.node(Node::called(self.text.place(id), id))
    }

    pub fn edge(&mut self, edge: Edge) -> Result<()> {
        if edge.ends.iter().any(String::is_empty) {
            return Err(self
                .text
                .error(edge.at, "this link lacks an end; give it a source and a target"));
        }
        // A file may list each link once in each direction.
        if self.edges.len() == 2 * MAX_LINKS {
            return Err(self.text.error(edge.at, TopologyError::TooManyLinks.to_string()));
        }
        self.edges.push(edge);
        Ok(())
    }

    /// A router is called by its label if no other has the same, and otherwise by its id.
    fn names(&self) -> Vec<String> {
        let mut uses = HashMap::<_, usize>::new();
        let labels = self.nodes.iter().filter_map(|node| node.label.as_deref());
        labels.for_each(|label| *uses.entry(crate::router_name(label)).or_default() += 1);
        let is_taken = |name: &str| uses.get(&crate::router_name(name)) == Some(&1);
        let name = |node: &Node| match &node.label {
            Some(label) if is_taken(label) => Some(label.clone()),
            _ => (!is_taken(&node.id)).then(|| node.id.clone()),
        };
        // If one router's id is another's label, only the ids tell them all apart.
        let names: Option<Vec<_>> = self.nodes.iter().map(name).collect();
        names.unwrap_or_else(|| self.nodes.iter().map(|node| node.id.clone()).collect())
    }

    pub fn finish(self, warnings: &mut Vec<Warning>) -> Result<TopologyBuilder> {
        let (text, names, mut builder) = (self.text, self.names(), TopologyBuilder::default());
        for (node, name) in self.nodes.iter().zip(&names) {
            let position = node.position[0].zip(node.position[1]).map(<[f64; 2]>::from);
            let added = builder.router(name, Some(&node.id), position);
            added.map_err(|error| text.error(node.at, error.to_string()))?;
        }
        let mut arcs = HashSet::new();
        for edge in &self.edges {
            let find = |id: &String| {
                let unknown = || UnknownRouter::new(id, self.nodes.iter().map(|it| it.id.as_str()));
                self.by_id
                    .get(id)
                    .copied()
                    .ok_or_else(|| text.error(edge.at, unknown().to_string()))
            };
            let (from, to) = (find(&edge.ends[0])?, find(&edge.ends[1])?);
            let cost = edge.cost().unwrap_or(1.0);
            if self.directed && arcs.remove(&(to, from, cost.to_bits())) {
                continue;
            }
            arcs.insert((from, to, cost.to_bits()));
            let km = edge.km.or_else(|| self.nodes[from].km_to(&self.nodes[to]));
            let delay_ms = edge.medium.delay_ms.or(km.map(|km| km / KM_PER_MS));
            let added = builder.link_over(
                &names[from],
                &names[to],
                cost,
                Medium { delay_ms, ..edge.medium },
            );
            added.map_err(|error| text.error(edge.at, error.to_string()))?;
        }
        let free = || self.edges.iter().filter(|edge| edge.cost().is_none());
        if let Some(first) = free().next().filter(|_| free().count() < self.edges.len()) {
            let message =
                format!("this link has no cost, so it costs 1, as do {} in all", free().count());
            warnings.push(Warning(text.error(first.at, message)));
        }
        Ok(builder)
    }
}
