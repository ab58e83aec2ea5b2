//! Mini-NDN's topology files: `[nodes]` with `a: _ ...`, and `[links]` with `a:b delay=10ms`.
//! `[faces]` may give a link its cost.

use std::collections::HashMap;

use super::attributes::{Edge, Node};
use super::drawing::Drawing;
use super::text::{Result, Text};
use crate::Medium;
use crate::files::units;

pub(super) fn read(text: Text<'_>) -> Result<Drawing<'_>> {
    let (mut drawing, mut section) = (Drawing::new(text), String::new());
    // Mini-NDN lowers the case of names, so a link may spell a node otherwise.
    let (mut spellings, mut faces) = (HashMap::new(), Vec::new());
    for line in text.lines().filter(|line| !line.starts_with(';')) {
        let (at, line) = (text.place(line), without_comment(line));
        if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            section = name.trim().to_ascii_lowercase();
            continue;
        }
        match section.as_str() {
            "nodes" | "switches" | "stations" | "accesspoints" | "cars" => {
                let id = line.split(|it: char| it == ':' || it.is_whitespace()).next();
                let id = id.unwrap_or_default();
                let mut node = Node::called(at, id);
                let keys = line.split_whitespace().filter_map(|word| word.split_once('='));
                keys.for_each(|(key, _)| node.unused.note(key));
                drawing.node(node)?;
                spellings.entry(id.to_lowercase()).and_modify(|it| *it = None).or_insert(Some(id));
            }
            "links" | "faces" => {
                let mut edge =
                    link(at, line, &mut drawing).map_err(|fault| text.error(at, fault))?;
                for end in &mut edge.ends {
                    if let Some(&Some(id)) = spellings.get(&end.to_lowercase()) {
                        *end = id.into();
                    }
                }
                if section == "faces" { faces.push(edge) } else { drawing.edge(edge)? }
            }
            other => drawing.unused[2].note(&format!("[{other}]")),
        }
    }
    let sorted = |[one, other]: &[String; 2]| [one.min(other).clone(), one.max(other).clone()];
    let links =
        HashMap::<_, _>::from_iter(drawing.edges.iter().map(|it| sorted(&it.ends)).zip(0..));
    let mut costs = HashMap::new();
    for mut face in faces {
        drawing.unused[1].take_over(&mut face.unused);
        let Some(&link) = links.get(&sorted(&face.ends)) else {
            drawing
                .remark(face.at, "a face between routers that no link joins, as here, is left out");
            continue;
        };
        if face.medium != Medium::default() {
            drawing.remark(face.at, "of a face, as here, only the cost is used");
        }
        let Some(cost) = face.own_cost() else { continue };
        let least = costs.entry(link).or_insert(cost);
        if *least != cost {
            drawing.remark(
                face.at,
                "of two faces on one link, as here, the lower cost counts both ways",
            );
        }
        *least = least.min(cost);
        drawing.edges[link].cost = Some(*least);
    }
    Ok(drawing)
}

fn without_comment(line: &str) -> &str {
    let mut marks = line.match_indices(['#', ';']).map(|(at, _)| &line[..at]);
    marks.find(|before| before.ends_with(char::is_whitespace)).unwrap_or(line).trim_end()
}

fn link(at: usize, line: &str, drawing: &mut Drawing<'_>) -> std::result::Result<Edge, String> {
    let form = "this is no link; write one as `a:b delay=10ms`";
    let (source, rest) = line.split_once(':').ok_or(form)?;
    let spaced = rest.replace('=', " = ").replace(['"', '\''], " ");
    let mut words = spaced.split_whitespace().filter(|&word| word != "_").peekable();
    let mut edge = Edge::between(at, source.trim(), words.next().ok_or(form)?);
    while let Some(key) = words.next() {
        let value = words.next_if_eq(&"=").and_then(|_| words.next());
        let value =
            value.ok_or_else(|| format!("`{key}` has no value; write it as in delay=10ms"))?;
        let is_unit = |word: &&str| {
            let known = [units::MILLISECONDS, units::MBPS, units::FRACTION].map(|it| it.0);
            known.into_iter().flatten().any(|unit| unit.0.eq_ignore_ascii_case(word))
        };
        let unit = words.next_if(is_unit).unwrap_or_default();
        if unit.is_empty()
            && ["delay", "jitter"].contains(&key)
            && value.parse::<f64>().is_ok_and(|it| it > 0.0)
        {
            drawing.remark(
                at,
                "a time without a unit, as here, is read in ms, where Mininet takes µs",
            );
        }
        // Mininet counts loss in per cent.
        let key = if key.eq_ignore_ascii_case("loss") { "loss_%" } else { key };
        edge.set(key, &format!("{value}{unit}"))?;
    }
    Ok(edge)
}
