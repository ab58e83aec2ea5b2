//! Node-link JSON, as TopoHub, NetworkX and D3 write it.

use std::collections::BTreeMap;

use cairn_input::InputError;
use serde::de::{Deserialize, IgnoredAny};
use serde_json::value::RawValue;

use super::MAX_DEPTH;
use super::drawing::{Drawing, Edge, Node, Result, Text};

/// Values stay slices of the text, which is how their lines are known.
type Object<'a> = BTreeMap<String, &'a RawValue>;

pub(super) fn read(text: Text<'_>) -> Result<Drawing<'_>> {
    check_depth(text)?;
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
    for (index, raw) in nodes.into_iter().enumerate() {
        let fields = object(text, raw.get())?;
        // D3's nodes have no id, and its links give their places in the list.
        let id = fields.get("id").map_or_else(|| index.to_string(), |raw| scalar(raw));
        let mut node = Node::called(text.place(raw.get()), &id);
        fields.iter().for_each(|(key, raw)| node.set(key, &scalar(raw)));
        if let Some(Ok([x, y])) =
            fields.get("pos").map(|raw| serde_json::from_str::<[&RawValue; 2]>(raw.get()))
        {
            node.set("x", x.get());
            node.set("y", y.get());
        }
        drawing.node(node)?;
    }
    for raw in edges {
        let fields = object(text, raw.get())?;
        let [source, target] = ["source", "target"]
            .map(|end| fields.get(end).map(|raw| scalar(raw)).unwrap_or_default());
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

fn check_depth(text: Text<'_>) -> Result<()> {
    let (mut depth, mut quoted, mut bytes) = (0_usize, false, text.all.bytes().enumerate());
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' if quoted => _ = bytes.next(),
            b'"' => quoted = !quoted,
            _ if quoted => {}
            b'[' | b'{' if depth == MAX_DEPTH => return Err(text.too_deep(at)),
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}
