//! GraphML, as the Internet Topology Zoo, NetworkX and yEd write it. Nested graphs are flattened.

use std::borrow::Cow;
use std::collections::HashMap;

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::MAX_DEPTH;
use super::attributes::{Edge, Node};
use super::drawing::Drawing;
use super::text::{Result, Text};

/// No attribute that means anything has a longer name.
const MAX_KEY_BYTES: usize = 64;

/// An element that has begun and not ended.
enum Open {
    Node(Node),
    Edge(Edge),
    /// The attribute's name, and whether edges can have it.
    Key(String, bool),
    /// An attribute, where its value starts, and the value so far.
    Value(String, usize, String),
    Other,
}

struct Parser<'a> {
    text: Text<'a>,
    drawing: Drawing<'a>,
    names: HashMap<String, String>,
    /// What an edge has unless it says otherwise.
    defaults: Edge,
    open: Vec<Open>,
    graphs: usize,
}

pub(super) fn read(text: Text<'_>) -> Result<Drawing<'_>> {
    let (names, defaults, open) = Default::default();
    let mut parser = Parser { text, drawing: Drawing::new(text), names, defaults, open, graphs: 0 };
    let mut reader = Reader::from_str(text.all);
    reader.config_mut().allow_dangling_amp = true;
    loop {
        let at = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(|error| {
            text.error(reader.error_position() as usize, format!("{error}; correct the XML here"))
        })?;
        let end = reader.buffer_position() as usize;
        match event {
            Event::Start(tag) => parser.begin(&tag, at, end)?,
            Event::Empty(tag) => parser.begin(&tag, at, end).and_then(|()| parser.end())?,
            Event::End(_) => parser.end()?,
            Event::Text(_) | Event::GeneralRef(_) | Event::CData(_) => parser.content(at, end),
            Event::Eof if parser.open.is_empty() => return Ok(parser.drawing),
            Event::Eof => {
                return Err(text.error(at, "the file ends inside an element; save it whole"));
            }
            _ => {}
        }
    }
}

/// An entity that a document defines for itself is never expanded.
fn decode(raw: &str) -> Cow<'_, str> {
    unescape(raw).unwrap_or(raw.into())
}

impl Parser<'_> {
    fn content(&mut self, start: usize, end: usize) {
        let Some(Open::Value(_, _, value)) = self.open.last_mut() else { return };
        let raw = self.text.all.get(start..end).unwrap_or_default();
        match raw.strip_prefix("<![CDATA[").and_then(|rest| rest.strip_suffix("]]>")) {
            Some(literal) => *value += literal,
            None => *value += &decode(raw),
        }
    }

    fn attribute(&self, tag: &BytesStart<'_>, name: &str, at: usize) -> Result<String> {
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute
                .map_err(|error| self.text.error(at, format!("{error}; correct this element")))?;
            if attribute.key.as_ref().eq_ignore_ascii_case(name) {
                return Ok(decode(&attribute.value).trim().into());
            }
        }
        Ok(String::new())
    }

    fn begin(&mut self, tag: &BytesStart<'_>, at: usize, content: usize) -> Result<()> {
        if self.open.len() == MAX_DEPTH {
            return Err(self.text.too_deep(at));
        }
        let get = |name| self.attribute(tag, name, at);
        let element = match (&tag.local_name().as_ref().to_ascii_lowercase()[..], self.open.last())
        {
            ("node", _) => Open::Node(Node::called(at, &get("id")?)),
            ("edge", _) => Open::Edge(self.defaults.like(at, &get("source")?, &get("target")?)),
            ("key", _) => {
                let (id, name, owner) = (get("id")?, get("attr.name")?, get("for")?);
                let name = if name.is_empty() { id.clone() } else { name };
                let name = if name.len() > MAX_KEY_BYTES { String::new() } else { name };
                self.names.insert(id, name.clone());
                Open::Key(name, ["", "all", "edge"].contains(&owner.as_str()))
            }
            ("default", Some(Open::Key(name, true))) => {
                Open::Value(name.clone(), content, String::new())
            }
            ("data", Some(Open::Node(_) | Open::Edge(_))) => {
                let key = get("key")?;
                Open::Value(self.names.get(&key).cloned().unwrap_or(key), content, String::new())
            }
            // yEd keeps a node's label inside its drawing.
            ("nodelabel", _) => Open::Value("name".into(), content, String::new()),
            ("hyperedge", _) => {
                return Err(self.text.error(at, "a link has two ends; replace this hyperedge"));
            }
            ("graph", _) if self.open.len() <= 1 => {
                let directed = get("edgedefault")? == "directed";
                (self.drawing.directed, self.graphs) = (directed, self.graphs + 1);
                if self.graphs > 1 {
                    return Err(self.text.error(at, "this is a second graph; keep one in a file"));
                }
                Open::Other
            }
            _ => Open::Other,
        };
        self.open.push(element);
        Ok(())
    }

    fn end(&mut self) -> Result<()> {
        match self.open.pop() {
            Some(Open::Node(node)) => self.drawing.node(node),
            Some(Open::Edge(edge)) => self.drawing.edge(edge),
            Some(Open::Value(name, start, value)) => {
                let is_owner = |it: &&mut Open| matches!(it, Open::Node(_) | Open::Edge(_));
                let edge = match self.open.iter_mut().rfind(is_owner) {
                    Some(Open::Node(node)) => {
                        node.set(&name, &value);
                        return Ok(());
                    }
                    Some(Open::Edge(edge)) => edge,
                    _ => &mut self.defaults,
                };
                edge.set(&name, &value).map_err(|fault| self.text.error(start, fault))
            }
            _ => Ok(()),
        }
    }
}
