//! Mini-NDN's topology files: `[nodes]` with `a: _ ...`, and `[links]` with `a:b delay=10ms`.

use super::drawing::{Drawing, Edge, Node, Result, Text};

pub(super) fn read(text: Text<'_>) -> Result<Drawing<'_>> {
    let (mut drawing, mut section) = (Drawing::new(text), String::new());
    for line in text.lines().filter(|line| !line.starts_with(';')) {
        let (at, line) = (text.place(line), line.split(" #").next().unwrap_or_default().trim());
        if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            section = name.trim().to_ascii_lowercase();
            continue;
        }
        match section.as_str() {
            "nodes" | "switches" | "stations" | "accesspoints" => {
                let id = line.split(|it: char| it == ':' || it.is_whitespace()).next();
                drawing.node(Node::called(at, id.unwrap_or_default()))?;
            }
            "links" => drawing.edge(link(at, line).map_err(|fault| text.error(at, fault))?)?,
            _ => {}
        }
    }
    Ok(drawing)
}

fn link(at: usize, line: &str) -> std::result::Result<Edge, String> {
    let form = "this is no link; write one as `a:b delay=10ms`";
    let (source, rest) = line.split_once(':').ok_or(form)?;
    let spaced = rest.replace('=', " = ");
    let mut words = spaced.split_whitespace().peekable();
    let mut edge = Edge::between(at, source.trim(), words.next().ok_or(form)?);
    while let Some(key) = words.next() {
        let value = words.next_if_eq(&"=").and_then(|_| words.next());
        let value =
            value.ok_or_else(|| format!("`{key}` has no value; write it as in delay=10ms"))?;
        // Mininet counts loss in per cent.
        let is_share = key.eq_ignore_ascii_case("loss") && !value.ends_with('%');
        let unit = words.next_if(|word| ["ms", "us", "s"].contains(word));
        edge.set(
            key,
            &format!("{value}{}", if is_share { "%" } else { unit.unwrap_or_default() }),
        )?;
    }
    Ok(edge)
}
