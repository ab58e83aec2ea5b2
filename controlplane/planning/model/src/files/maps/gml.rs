//! GML: keys, each with a number, a quoted string, or more keys in square brackets.

use quick_xml::escape::unescape;

use super::MAX_DEPTH;
use super::attributes::{Edge, Node};
use super::drawing::Drawing;
use super::text::{Result, Text};

/// Words, brackets and strings with their quotes, as slices of the text.
fn next_token<'a>(text: Text<'a>, rest: &mut &'a str) -> Result<Option<&'a str>> {
    *rest = rest.trim_start();
    while rest.starts_with('#') {
        *rest = rest[rest.find('\n').unwrap_or(rest.len())..].trim_start();
    }
    let len = match rest.as_bytes().first() {
        None => return Ok(None),
        Some(b'[' | b']') => 1,
        Some(b'"') => {
            let unclosed =
                || text.error(text.place(rest), "a quotation mark is never closed; close it");
            2 + rest[1..].find('"').ok_or_else(unclosed)?
        }
        Some(_) => {
            rest.find(|it: char| it.is_whitespace() || "[]\"".contains(it)).unwrap_or(rest.len())
        }
    };
    let token;
    (token, *rest) = rest.split_at(len);
    Ok(Some(token))
}

pub(super) fn read(text: Text<'_>) -> Result<Drawing<'_>> {
    let (mut drawing, mut rest) = (Drawing::new(text), text.all);
    // The keys whose brackets are open, and the node or edge that the second of them begins.
    let (mut open, mut node, mut edge) = (Vec::new(), Node::default(), Edge::default());
    let mut graphs = 0;
    while let Some(token) = next_token(text, &mut rest)? {
        let (at, key) = (text.place(token), token.to_ascii_lowercase());
        let within = [0, 1, 2].map(|depth| open.get(depth).map_or("", String::as_str));
        if token == "]" {
            match within {
                ["", ..] => return Err(text.error(at, "this bracket closes nothing; remove it")),
                ["graph", "node", ""] => drawing.node(std::mem::take(&mut node))?,
                ["graph", "edge", ""] => drawing.edge(std::mem::take(&mut edge))?,
                _ => {}
            }
            open.pop();
            continue;
        }
        if !token.starts_with(|it: char| it.is_alphabetic() || it == '_') {
            return Err(
                text.error(at, format!("`{token}` is no key; put quotes around text with spaces"))
            );
        }
        let value = next_token(text, &mut rest)?.filter(|&value| value != "]");
        let value =
            value.ok_or_else(|| text.error(at, format!("`{token}` has no value; add one")))?;
        if value == "[" {
            graphs += usize::from(open.is_empty() && key == "graph");
            match open.len() {
                0 if graphs > 1 => {
                    return Err(text.error(at, "this is a second graph; keep one in a file"));
                }
                1 if key == "node" || key == "edge" => (node.at, edge.at) = (at, at),
                1 => drawing.unused[2].note(token),
                2 if open[1] == "edge" => edge.unused.note(token),
                MAX_DEPTH => return Err(text.too_deep(at)),
                _ => {}
            }
            open.push(key);
            continue;
        }
        let value = value.trim_matches('"').trim();
        let value = &*unescape(value).unwrap_or(value.into());
        match (within, key.as_str()) {
            (["graph", "", _], "directed") => drawing.directed = value == "1",
            (["graph", "", _], _) => drawing.about(token),
            (["graph", "node", ""], "id") => node.id = value.into(),
            (["graph", "node", ""], _) | (["graph", "node", "graphics"], "x" | "y") => {
                node.set(token, value)
            }
            (["graph", "edge", ""], "source") => edge.ends[0] = value.into(),
            (["graph", "edge", ""], "target") => edge.ends[1] = value.into(),
            (["graph", "edge", ""], _) => {
                edge.set(token, value).map_err(|why| text.error(at, why))?
            }
            _ => {}
        }
    }
    match open.last() {
        Some(key) => Err(text.error(
            text.all.trim_end().len(),
            format!("`{key} [` is never closed; save the file whole"),
        )),
        None => Ok(drawing),
    }
}
