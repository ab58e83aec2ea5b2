//! The two formats of Orlowski et al., *SNDlib 1.0: Survivable Network Design Library*.

use cairn_input::parse_number;

use super::attributes::{Edge, Node};
use super::drawing::Drawing;
use super::text::{Result, Text};
use super::xml::{Handler, Tag};

pub(super) fn is_xml(text: Text<'_>) -> bool {
    text.all.trim_start().starts_with('<') && text.all.contains("networkStructure")
}

pub(super) fn is_native(text: Text<'_>) -> bool {
    let starts =
        |line: &str| line.strip_prefix("NODES").is_some_and(|it| it.trim_start().starts_with('('));
    text.lines().take(20).any(|line| line.starts_with("?SNDlib") || starts(line))
}

fn number(text: Text<'_>, at: usize, value: &str) -> Result<f64> {
    match parse_number(value.trim()).map_err(|fault| text.error(at, fault))? {
        number if (0.0..1e15).contains(&number) => Ok(number),
        _ => Err(text.error(at, format!("`{value}` is out of range; write 0 or more, below 1e15"))),
    }
}

/// SNDlib writes 0 for a cost or a capacity that is not given.
fn add_link(
    drawing: &mut Drawing<'_>,
    mut edge: Edge,
    [capacity, cost]: [f64; 2],
    can_grow: bool,
) -> Result<()> {
    (edge.medium.bandwidth_mbps, edge.cost) =
        (Some(capacity).filter(|&it| it > 0.0), Some(cost).filter(|&it| it > 0.0));
    if capacity > 0.0 {
        drawing.remark(edge.at, "a link's installed capacity, as here, is taken for Mbit/s");
    }
    if can_grow {
        drawing.remark(
            edge.at,
            "the capacities that could be added to a link, as here, and their prices are not used",
        );
    }
    drawing.edge(edge)
}

/// Sections such as `NODES ( ... )`, with one entry on each line.
pub(super) fn native(text: Text<'_>) -> Result<Drawing<'_>> {
    let (mut drawing, mut section, mut depth) = (Drawing::new(text), String::new(), 0);
    let mut nodes = Vec::new();
    drawing.is_two_way = true;
    for line in text.lines().filter(|it| !it.starts_with('?')) {
        let (at, line) = (text.place(line), line.split('#').next().unwrap_or_default());
        let spaced = line.replace('(', " ( ").replace(')', " ) ").replace(',', " ");
        let words = Vec::from_iter(spaced.split_whitespace());
        let number = |word| number(text, at, word);
        match (if depth == 0 { "" } else { &*section }, &words[..]) {
            ("", [name, "("] | [name, "(", ")"]) => section = name.to_uppercase(),
            (_, [")"] | []) | ("META", _) => {}
            ("NODES", [id]) => nodes.push((Node::called(at, id), None)),
            ("NODES", [id, "(", x, y, ")"]) => {
                nodes.push((Node::called(at, id), Some([x, y].map(|it| it.to_string()))))
            }
            ("LINKS", [_, "(", source, target, ")", capacity, _, cost, _, modules @ ..]) => {
                let figures = [number(capacity)?, number(cost)?];
                add_link(
                    &mut drawing,
                    Edge::between(at, source, target),
                    figures,
                    modules.len() > 2,
                )?;
            }
            ("DEMANDS", [_, "(", source, target, ")", _, volume, ..]) => {
                drawing.demands.push((
                    at,
                    [source, target].map(|it| it.to_string()),
                    number(volume)?,
                ));
            }
            ("" | "NODES" | "LINKS" | "DEMANDS", _) => {
                return Err(text.error(at, "this is not in SNDlib's native format; write one node, link or demand on a line"));
            }
            (other, _) => drawing.unused[2].note(other),
        }
        depth = (depth + line.matches('(').count()).saturating_sub(line.matches(')').count());
    }
    if depth > 0 {
        return Err(text.error(
            text.all.trim_end().len(),
            format!("`{section} (` is never closed; save the file whole"),
        ));
    }
    // The format does not say whether these are places on earth or in a drawing.
    let fits = |it: &[String; 2]| {
        it.iter()
            .zip([180.0, 90.0])
            .all(|(it, most)| it.parse::<f64>().is_ok_and(|it| it.abs() <= most))
    };
    let axes = axes(nodes.iter().filter_map(|it| it.1.as_ref()).all(fits));
    for (mut node, place) in nodes {
        axes.into_iter().zip(place.iter().flatten()).for_each(|(axis, it)| node.set(axis, it));
        drawing.node(node)?;
    }
    Ok(drawing)
}

fn axes(is_on_earth: bool) -> [&'static str; 2] {
    if is_on_earth { ["longitude", "latitude"] } else { ["x", "y"] }
}

struct Parser<'a> {
    text: Text<'a>,
    drawing: Drawing<'a>,
    /// The names of the open elements, each with its place, and the text of the innermost.
    open: Vec<(String, usize)>,
    content: String,
    is_on_earth: bool,
    /// What is known of the node, link or demand that is open. The figures are a link's capacity and
    /// cost, or first a demand's volume.
    node: Node,
    ends: [String; 2],
    figures: [f64; 2],
    can_grow: bool,
}

pub(super) fn xml(text: Text<'_>) -> Result<Drawing<'_>> {
    let (open, content, node, ends, figures) = Default::default();
    let mut parser = Parser {
        text,
        drawing: Drawing::new(text),
        open,
        content,
        is_on_earth: false,
        node,
        ends,
        figures,
        can_grow: false,
    };
    parser.drawing.is_two_way = true;
    super::xml::read(text, &mut parser)?;
    Ok(parser.drawing)
}

impl Handler for Parser<'_> {
    fn begin(&mut self, tag: &Tag<'_>) -> Result<()> {
        match &*tag.name {
            "nodes" => self.is_on_earth = tag.attribute("coordinatesType")? == "geographical",
            "node" => self.node = Node::called(tag.at, &tag.attribute("id")?),
            "link" | "demand" => (self.ends, self.figures, self.can_grow) = Default::default(),
            "addmodule" => self.can_grow = true,
            "admissiblepath" => self.drawing.unused[2].note("admissiblePaths"),
            _ => {}
        }
        self.open.push((tag.name.clone(), tag.at));
        self.content.clear();
        Ok(())
    }

    fn content(&mut self, text: &str) {
        self.content += text;
    }

    fn end(&mut self) -> Result<()> {
        let Some((name, at)) = self.open.pop() else { return Ok(()) };
        let (value, [x, y]) = (self.content.trim(), axes(self.is_on_earth));
        match (self.open.last().map_or("", |it| &it.0), &*name) {
            ("coordinates", "x") => self.node.set(x, value),
            ("coordinates", "y") => self.node.set(y, value),
            ("link" | "demand", "source") => self.ends[0] = value.into(),
            ("link" | "demand", "target") => self.ends[1] = value.into(),
            ("preinstalledmodule", "capacity") | ("demand", "demandvalue") => {
                self.figures[0] = number(self.text, at, value)?
            }
            ("link", "routingcost") => self.figures[1] = number(self.text, at, value)?,
            ("nodes", "node") => self.drawing.node(std::mem::take(&mut self.node))?,
            ("links", "link") => {
                let edge = Edge::between(at, &self.ends[0], &self.ends[1]);
                add_link(&mut self.drawing, edge, self.figures, self.can_grow)?;
            }
            ("demands", "demand") => {
                self.drawing.demands.push((at, self.ends.clone(), self.figures[0]))
            }
            _ => {}
        }
        Ok(())
    }
}
