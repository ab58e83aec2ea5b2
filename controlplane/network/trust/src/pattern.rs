//! ndn-cxx's regular expressions over names, such as `^(<>*)<KEY><>{1,3}$`.
//!
//! A pattern becomes a small program over whole components. No step of it is tried twice at one
//! component, so a name from the network cannot make a match take long.

use std::collections::HashSet;
use std::ops::Range;
use std::str::FromStr;

use cairn_wire::{Name, NameBuf};
use regex_lite::Regex;

const MAX_STEPS: usize = 1024;
const MAX_DEPTH: usize = 32;

/// `<…>`, which is matched against a component's URI.
#[derive(Clone, Debug)]
struct Test {
    /// `None` takes any component.
    regex: Option<Regex>,
    /// The number of the first group inside it.
    first_group: usize,
}

/// Jumps are relative, so that a part can be copied to repeat it.
#[derive(Clone, Debug)]
enum Step {
    /// Takes a component that passes one of the tests, or with `false`, none of them.
    Component(Vec<Test>, bool),
    /// Tries the first way, and then the second.
    Either(isize, isize),
    Open(usize),
    Close(usize),
}

/// A regular expression over a name's components.
#[derive(Clone, Debug)]
pub struct NamePattern {
    steps: Vec<Step>,
    groups: usize,
}

#[derive(Clone)]
enum Group {
    Components(Range<usize>),
    Text(String),
}

/// One part of what a match is turned into.
#[derive(Clone, Debug)]
enum Part {
    /// 0 is the whole name.
    Group(usize),
    Component(String),
}

/// A pattern, with a template such as `\1<KEY>` that makes a name from its groups.
#[derive(Clone, Debug)]
pub struct Extraction(NamePattern, Vec<Part>);

struct Parser<'a> {
    rest: &'a str,
    groups: usize,
}

fn any_number_of(once: &[Step]) -> Vec<Step> {
    let len = once.len() as isize;
    [&[Step::Either(1, len + 2)], once, &[Step::Either(-len - 1, -len - 1)]].concat()
}

impl<'a> Parser<'a> {
    fn take(&mut self, start: char) -> bool {
        self.rest.strip_prefix(start).inspect(|rest| self.rest = rest).is_some()
    }

    fn until(&mut self, end: char) -> Result<&'a str, String> {
        let inside;
        (inside, self.rest) = self.rest.split_once(end).ok_or(format!("a `{end}` is missing"))?;
        Ok(inside)
    }

    /// After the `<`.
    fn test(&mut self) -> Result<Test, String> {
        let (text, first_group) = (self.until('>')?, self.groups + 1);
        let whole = || Regex::new(text).and_then(|_| Regex::new(&format!("^(?:{text})$")));
        let regex = (!text.is_empty())
            .then(whole)
            .transpose()
            .map_err(|why| format!("in <{text}>: {why}"))?;
        self.groups += regex.as_ref().map_or(0, |it| it.captures_len() - 1);
        Ok(Test { regex, first_group })
    }

    fn list(&mut self, depth: usize) -> Result<Vec<Step>, String> {
        let mut steps = Vec::new();
        loop {
            let once = if self.take('<') {
                vec![Step::Component(vec![self.test()?], true)]
            } else if self.take('[') {
                let (is_positive, mut tests) = (!self.take('^'), Vec::new());
                while self.take('<') {
                    tests.push(self.test()?);
                }
                self.take(']').then_some(()).ok_or("a `]` is missing")?;
                vec![Step::Component(tests, is_positive)]
            } else if depth < MAX_DEPTH && self.take('(') {
                self.groups += 1;
                let (group, inside) = (self.groups, self.list(depth + 1)?);
                self.take(')').then_some(()).ok_or("a `)` is missing")?;
                [vec![Step::Open(group)], inside, vec![Step::Close(group)]].concat()
            } else {
                return Ok(steps);
            };
            let (least, most) = self.count()?;
            let copies = most.unwrap_or(least).saturating_add(1);
            if copies.saturating_mul(once.len() + 2).saturating_add(steps.len()) > MAX_STEPS {
                return Err("it is too long, or repeats too often".into());
            }
            (0..least).for_each(|_| steps.extend_from_slice(&once));
            for left in (1..=most.map_or(0, |most| most - least)).rev() {
                steps.push(Step::Either(1, (left * (once.len() + 1)) as isize));
                steps.extend_from_slice(&once);
            }
            steps.extend(most.is_none().then(|| any_number_of(&once)).into_iter().flatten());
        }
    }

    /// How often the last part comes, at least and at most.
    fn count(&mut self) -> Result<(usize, Option<usize>), String> {
        let signs = [('*', (0, None)), ('+', (1, None)), ('?', (0, Some(1)))];
        if let Some((_, count)) = signs.into_iter().find(|it| self.take(it.0)) {
            return Ok(count);
        }
        if !self.take('{') {
            return Ok((1, Some(1)));
        }
        let text = self.until('}')?;
        let number = |it: &str| if it.is_empty() { Some(None) } else { it.parse().ok().map(Some) };
        let (least, most) = text.split_once(',').unwrap_or((text, text));
        match number(least).zip(number(most)) {
            Some((least, most))
                if least.or(most).is_some() && most.is_none_or(|_| least <= most) =>
            {
                Ok((least.unwrap_or(0), most))
            }
            _ => Err(format!("{{{text}}} is no count")),
        }
    }
}

impl FromStr for NamePattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let anything = [Step::Component(Vec::new(), false)];
        let (mut parser, mut steps) = (Parser { rest: text, groups: 0 }, Vec::new());
        let fault = |why: String| format!("`{text}` is no regular expression over names: {why}");
        if !parser.take('^') {
            // As in ndn-cxx, a match at the start wins, and otherwise the last one.
            steps = [vec![Step::Either(4, 1)], any_number_of(&anything)].concat();
        }
        steps.extend(parser.list(0).map_err(fault)?);
        if !parser.take('$') {
            steps.extend(any_number_of(&anything));
        }
        match parser.rest {
            "" if !text.is_empty() => Ok(Self { steps, groups: parser.groups }),
            rest => Err(fault(format!("`{rest}` is out of place; write each component in <>"))),
        }
    }
}

impl NamePattern {
    /// Whether it fits the name.
    pub fn matches(&self, name: Name<'_>) -> bool {
        self.run(&uris(name)).is_some()
    }

    fn run(&self, name: &[String]) -> Option<Vec<Group>> {
        let mut groups = vec![Group::Components(0..0); self.groups + 1];
        groups[0] = Group::Components(0..name.len());
        let (mut ways, mut tried) = (vec![(0, 0, groups)], HashSet::new());
        while let Some((mut step, mut at, mut groups)) = ways.pop() {
            while tried.insert((step, at)) {
                match self.steps.get(step) {
                    None if at == name.len() => return Some(groups),
                    None => break,
                    Some(&Step::Either(first, second)) => {
                        ways.extend(
                            (first != second)
                                .then(|| (step.wrapping_add_signed(second), at, groups.clone())),
                        );
                        step = step.wrapping_add_signed(first);
                        continue;
                    }
                    Some(&Step::Open(group)) => groups[group] = Group::Components(at..at),
                    Some(&Step::Close(group)) => {
                        if let Group::Components(range) = &mut groups[group] {
                            range.end = at;
                        }
                    }
                    Some(Step::Component(tests, is_positive)) => match name.get(at) {
                        Some(uri)
                            if tests.iter().any(|it| it.passes(uri, &mut groups))
                                == *is_positive =>
                        {
                            at += 1
                        }
                        _ => break,
                    },
                }
                step += 1;
            }
        }
        None
    }

    /// The template has `\N` for the Nth group, and `<TEXT>` for a component.
    pub fn with_template(self, template: &str) -> Result<Extraction, String> {
        let (mut parser, mut parts) = (Parser { rest: template, groups: 0 }, Vec::new());
        let fault = || {
            format!(
                "`{template}` does not expand its regular expression, which has {} groups; write one like \\\\1",
                self.groups
            )
        };
        while !parser.rest.is_empty() {
            parts.push(if parser.take('<') {
                Part::Component(parser.until('>')?.into())
            } else {
                let after = parser.rest.strip_prefix('\\').ok_or_else(fault)?;
                parser.rest = after.trim_start_matches(|it: char| it.is_ascii_digit());
                let number = after[..after.len() - parser.rest.len()].parse().ok();
                Part::Group(number.filter(|&it| it <= self.groups).ok_or_else(fault)?)
            });
        }
        Ok(Extraction(self, parts))
    }
}

impl Test {
    fn passes(&self, uri: &str, groups: &mut [Group]) -> bool {
        let Some(regex) = &self.regex else { return true };
        let Some(found) = regex.captures(uri) else { return false };
        for (group, text) in groups[self.first_group..].iter_mut().zip(found.iter().skip(1)) {
            *group = Group::Text(text.map_or("", |it| it.as_str()).into());
        }
        true
    }
}

fn uris(name: Name<'_>) -> Vec<String> {
    Vec::from_iter(name.components().map(|it| Name::known(it.wire()).to_string()[1..].to_owned()))
}

impl Extraction {
    /// `None` if the name does not fit.
    pub fn from(&self, name: Name<'_>) -> Option<NameBuf> {
        let (groups, mut out) = (self.0.run(&uris(name))?, NameBuf::default());
        for part in &self.1 {
            out = match part {
                Part::Component(text) => out.with_generic(text.as_bytes()),
                Part::Group(number) => match &groups[*number] {
                    Group::Text(text) => out.with_generic(text.as_bytes()),
                    Group::Components(range) => {
                        out.with_name(name.first(range.end).strip_prefix(name.first(range.start))?)
                    }
                },
            };
        }
        Some(out)
    }
}
