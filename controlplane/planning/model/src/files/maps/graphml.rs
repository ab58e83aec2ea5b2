//! GraphML, as the Internet Topology Zoo, NetworkX and yEd write it. Nested graphs are flattened.

use std::collections::HashMap;

use super::attributes::{Edge, Node};
use super::drawing::Drawing;
use super::text::{Result, Text};
use super::xml::{self, Handler, Tag};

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
    xml::read(text, &mut parser)?;
    Ok(parser.drawing)
}

impl Handler for Parser<'_> {
    fn content(&mut self, text: &str) {
        if let Some(Open::Value(_, _, value)) = self.open.last_mut() {
            *value += text;
        }
    }

    fn begin(&mut self, tag: &Tag<'_>) -> Result<()> {
        let (get, at, content) = (|name| tag.attribute(name), tag.at, tag.content);
        let element = match (&*tag.name, self.open.last()) {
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
            ("data", _) => {
                let key = get("key")?;
                self.drawing.about(self.names.get(&key).unwrap_or(&key));
                Open::Other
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
