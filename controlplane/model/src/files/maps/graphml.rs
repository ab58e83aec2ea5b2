//! GraphML, as the Internet Topology Zoo, NetworkX and yEd write it. Nested graphs are flattened.

use std::collections::HashMap;

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::MAX_DEPTH;
use super::drawing::{Drawing, Edge, Node, Result, Text};

/// An element that has begun and not ended.
enum Open {
    Node(Node),
    Edge(Edge),
    /// The attribute's name, and whether edges can have it.
    Key(String, bool),
    /// The attribute that the text from this offset on is the value of.
    Value(String, usize),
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
    loop {
        let at = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(|error| {
            text.error(reader.error_position() as usize, format!("{error}; correct the XML here"))
        })?;
        let end = reader.buffer_position() as usize;
        match event {
            Event::Start(tag) => parser.begin(&tag, at, end)?,
            Event::Empty(tag) => parser.begin(&tag, at, end).and_then(|()| parser.end(end))?,
            Event::End(_) => parser.end(at)?,
            Event::Eof if parser.open.is_empty() => return Ok(parser.drawing),
            Event::Eof => {
                return Err(text.error(at, "the file ends inside an element; save it whole"));
            }
            _ => {}
        }
    }
}

impl Parser<'_> {
    fn decode(&self, raw: &str, at: usize) -> Result<String> {
        let decoded = match raw.trim().strip_prefix("<![CDATA[") {
            Some(rest) => Ok(rest.trim_end_matches("]]>").into()),
            None => unescape(raw),
        };
        let fault = |error| self.text.error(at, format!("{error}; write & as &amp;"));
        Ok(decoded.map_err(fault)?.trim().into())
    }

    fn attribute(&self, tag: &BytesStart<'_>, name: &str, at: usize) -> Result<String> {
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute
                .map_err(|error| self.text.error(at, format!("{error}; correct this element")))?;
            if attribute.key.as_ref().eq_ignore_ascii_case(name) {
                return self.decode(&attribute.value, at);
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
                self.names.insert(id, name.clone());
                Open::Key(name, ["", "all", "edge"].contains(&owner.as_str()))
            }
            ("default", Some(Open::Key(name, true))) => Open::Value(name.clone(), content),
            ("data", Some(Open::Node(_) | Open::Edge(_))) => {
                let key = get("key")?;
                Open::Value(self.names.get(&key).cloned().unwrap_or(key), content)
            }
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

    fn end(&mut self, at: usize) -> Result<()> {
        match self.open.pop() {
            Some(Open::Node(node)) => self.drawing.node(node),
            Some(Open::Edge(edge)) => self.drawing.edge(edge),
            Some(Open::Value(name, start)) => {
                let value = self.decode(self.text.all.get(start..at).unwrap_or_default(), start)?;
                let edge = match self.open.last_mut() {
                    Some(Open::Node(node)) => return Ok(node.set(&name, &value)),
                    Some(Open::Edge(edge)) => edge,
                    _ => &mut self.defaults,
                };
                edge.set(&name, &value).map_err(|fault| self.text.error(start, fault))
            }
            _ => Ok(()),
        }
    }
}
