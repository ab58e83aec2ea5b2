//! Node-link JSON, as TopoHub, NetworkX and D3 write it.

use std::collections::BTreeMap;

use cairn_input::InputError;
use serde::de::{Deserialize, IgnoredAny};
use serde_json::value::RawValue;

use super::MAX_DEPTH;
use super::attributes::{Edge, Node};
use super::drawing::Drawing;
use super::text::{Result, Text};
use crate::builder::MAX_LISTED_LINKS;

/// Of one list or object. A file may list each link once in each direction.
const MAX_ITEMS: usize = 2 * MAX_LISTED_LINKS;

/// Values stay slices of the text, which is how their lines are known.
type Object<'a> = BTreeMap<String, &'a RawValue>;

pub(super) fn read(text: Text<'_>) -> Result<Drawing<'_>> {
    check_size(text)?;
    serde_json::from_str::<IgnoredAny>(text.all).map_err(|error| {
        let fault = error.to_string();
        let message = format!(
            "{}; correct the JSON here",
            fault.split(" at line").next().unwrap_or_default()
        );
        InputError::new(text.path, Some(error.line().max(1)), message)
    })?;
    let top = object(text, text.all.trim_start())?;
    let list = |key: &str| {
        let list = top.get(key).map(|raw| parse(text, raw.get(), "a list in square brackets"));
        list.transpose()
    };
    let (nodes, edges): (Option<Vec<&RawValue>>, _) =
        (list("nodes")?, [list("edges")?, list("links")?]);
    let (Some(nodes), [Some(edges), None] | [None, Some(edges)]) = (nodes, edges) else {
        let message = "this is no node-link map; give it `nodes`, and either `edges` or `links`";
        return Err(text.error(text.place(text.all.trim_start()), message));
    };
    let mut drawing = Drawing::new(text);
    drawing.directed = top.get("directed").is_some_and(|raw| raw.get() == "true");
    let about = top.get("graph").and_then(|raw| object(text, raw.get()).ok()).unwrap_or_default();
    about.keys().for_each(|it| drawing.about(it));
    let is_data =
        |it: &(&String, &&RawValue)| it.1.get().starts_with(['[', '{']) && it.1.get().len() > 2;
    let parts = top.iter().chain(&about).filter(is_data).map(|it| it.0.as_str());
    parts
        .filter(|it| !["nodes", "edges", "links", "graph"].contains(it))
        .for_each(|it| drawing.unused[2].note(it));
    let (mut ids, mut labels) = (Vec::new(), BTreeMap::new());
    for (index, raw) in nodes.into_iter().enumerate() {
        if !raw.get().starts_with('{') {
            drawing.node(Node::called(text.place(raw.get()), &scalar(raw)))?;
            ids.push(scalar(raw));
            continue;
        }
        let fields = object(text, raw.get())?;
        let id = fields.get("id").map_or_else(|| index.to_string(), |raw| scalar(raw));
        let mut node = Node::called(text.place(raw.get()), &id);
        fields.iter().for_each(|(key, raw)| node.set(key, &scalar(raw)));
        if let Some(Ok([x, y])) =
            fields.get("pos").map(|raw| serde_json::from_str::<[&RawValue; 2]>(raw.get()))
        {
            node.set("x", x.get());
            node.set("y", y.get());
        }
        labels.extend(
            node.label.clone().filter(|_| !fields.contains_key("id")).map(|it| (it, id.clone())),
        );
        drawing.node(node)?;
        ids.push(id);
    }
    let by_place = ids.iter().all(|id| id.parse::<usize>().is_err());
    // D3 and NetworkX 1 give an end as a place in the list, or as the name of a node without id.
    let end = |raw: &RawValue| {
        let placed = raw.get().parse().ok().filter(|_| by_place).and_then(|at: usize| ids.get(at));
        let named = raw.get().starts_with('"').then(|| labels.get(&scalar(raw))).flatten();
        placed.or(named).cloned().unwrap_or_else(|| scalar(raw))
    };
    for raw in edges {
        let fields = object(text, raw.get())?;
        let [source, target] = [["source", "from"], ["target", "to"]].map(|keys| {
            keys.iter().find_map(|&key| fields.get(key)).map(|raw| end(raw)).unwrap_or_default()
        });
        let mut edge = Edge::between(text.place(raw.get()), &source, &target);
        for (key, raw) in &fields {
            edge.set(key, &scalar(raw)).map_err(|why| text.error(text.place(raw.get()), why))?;
        }
        drawing.edge(edge)?;
    }
    Ok(drawing)
}

fn parse<'a, T: Deserialize<'a>>(text: Text<'_>, part: &'a str, wanted: &str) -> Result<T> {
    let misfit =
        |_| text.error(text.place(part), format!("this does not fit here; write {wanted}"));
    serde_json::from_str(part).map_err(misfit)
}

fn object<'a>(text: Text<'_>, part: &'a str) -> Result<Object<'a>> {
    let fields: Object<'a> = parse(text, part, "an object in curly brackets")?;
    Ok(fields.into_iter().map(|(key, raw)| (key.to_ascii_lowercase(), raw)).collect())
}

/// A string's content, nothing for `null`, or any other value as it is written.
fn scalar(raw: &RawValue) -> String {
    match serde_json::from_str::<Option<String>>(raw.get()) {
        Ok(text) => text.unwrap_or_default().trim().into(),
        Err(_) => raw.get().split_whitespace().collect(),
    }
}

/// The bytes outside strings, with their places.
fn unquoted(text: &str) -> impl Iterator<Item = (usize, u8)> {
    let (mut quoted, mut escaped) = (false, false);
    text.bytes().enumerate().filter(move |&(_, byte)| {
        quoted ^= byte == b'"' && !escaped;
        escaped = quoted && byte == b'\\' && !escaped;
        !quoted
    })
}

/// Python writes `NaN` and `Infinity`, which are not JSON, for positions that it does not know.
pub(super) fn quote_non_finite(text: String) -> String {
    let (mut quoted, mut copied) = (String::new(), 0);
    for (at, _) in unquoted(&text).filter(|(_, byte)| b"-IN".contains(byte)) {
        let words = ["NaN", "Infinity", "-Infinity"];
        if let Some(word) = words.into_iter().find(|it| at >= copied && text[at..].starts_with(it))
        {
            quoted.extend([&text[copied..at], "\"", word, "\""]);
            copied = at + word.len();
        }
    }
    if copied == 0 { text } else { quoted + &text[copied..] }
}

fn check_size(text: Text<'_>) -> Result<()> {
    // The items so far in each list or object that is open.
    let mut open = Vec::new();
    for (at, byte) in unquoted(text.all) {
        let depth = open.len();
        match (byte, open.last_mut()) {
            (b'[' | b'{', _) if depth == MAX_DEPTH => return Err(text.too_deep(at)),
            (b'[' | b'{', _) => open.push(1),
            (b']' | b'}', _) => _ = open.pop(),
            (b',', Some(&mut MAX_ITEMS)) => {
                let message = format!("this has over {MAX_ITEMS} items; use a smaller map");
                return Err(text.error(at, message));
            }
            (b',', Some(items)) => *items += 1,
            _ => {}
        }
    }
    Ok(())
}
