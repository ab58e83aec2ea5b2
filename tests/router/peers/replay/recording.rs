//! A recording is text, with one event on a line, in the order in which the router saw them:
//!
//! ```text
//! app1 open
//! app1 > BRYHCAgG...    # a frame to the router, in base64
//! neighbour < ZCNiCA... # a frame from the router
//! app1 close
//! ```

use std::fmt::Write;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::describe::title_of;
use super::stage::Scene;
use crate::support::ROOT;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Link {
    /// To another forwarder.
    Neighbour,
    /// A connection to the router's Unix socket.
    App(u32),
}

pub enum Event {
    Open,
    ToRouter(Vec<u8>),
    FromRouter(Vec<u8>),
    Close,
}

pub struct Recording(String);

fn path(scene: Scene) -> PathBuf {
    Path::new(ROOT).join(scene.file())
}

impl Recording {
    pub fn new(versions: &[String]) -> Self {
        let mut text = String::from("# Written by tests/router/peers/replay/record.rs, with:\n");
        versions.iter().for_each(|version| writeln!(text, "#   {version}").unwrap());
        Self(text)
    }

    pub fn load(scene: Scene) -> Self {
        Self(std::fs::read_to_string(path(scene)).unwrap())
    }

    pub fn save(&self, scene: Scene) {
        std::fs::write(path(scene), &self.0).unwrap();
    }

    pub fn push(&mut self, link: Link, event: Event) {
        let text = |frame| format!("{} # {:.100}", BASE64_STANDARD.encode(frame), title_of(frame));
        let event = match &event {
            Event::Open => "open".into(),
            Event::ToRouter(frame) => format!("> {}", text(frame)),
            Event::FromRouter(frame) => format!("< {}", text(frame)),
            Event::Close => "close".into(),
        };
        match link {
            Link::Neighbour => writeln!(self.0, "neighbour {event}").unwrap(),
            Link::App(number) => writeln!(self.0, "app{number} {event}").unwrap(),
        }
    }

    /// Each with the number of its line.
    pub fn events(&self) -> Vec<(usize, Link, Event)> {
        let parse = |(number, line): (usize, &str)| {
            let words = Vec::from_iter(line.split(' '));
            let link = match words[0] {
                "neighbour" => Link::Neighbour,
                app => Link::App(app.trim_start_matches("app").parse().unwrap()),
            };
            let event = match words[1..] {
                ["open"] => Event::Open,
                [">", frame, ..] => Event::ToRouter(BASE64_STANDARD.decode(frame).unwrap()),
                ["<", frame, ..] => Event::FromRouter(BASE64_STANDARD.decode(frame).unwrap()),
                ["close"] => Event::Close,
                _ => panic!("line {number} is no event"),
            };
            (number, link, event)
        };
        let lines = (1..).zip(self.0.lines()).filter(|(_, line)| !line.starts_with('#'));
        let events = Vec::from_iter(lines.map(parse));
        assert!(events.iter().any(|it| matches!(it.2, Event::FromRouter(_))), "nothing to check");
        events
    }
}
