//! Boost's INFO format: keys with a value each, and sections in braces.

use std::path::Path;

use cairn_input::InputError;

const MAX_DEPTH: usize = 32;

/// A key. Those inside it come straight after it.
#[derive(Debug)]
pub(crate) struct Entry {
    /// The keys of the sections that it is in, each followed by a dot.
    pub within: String,
    pub key: String,
    pub value: String,
    pub line: usize,
    /// How many entries are inside it, if it has braces.
    pub inside: Option<usize>,
}

impl Entry {
    pub fn path(&self) -> String {
        format!("{}{}", self.within, self.key)
    }
}

pub(crate) fn read(path: &Path, text: &str) -> Result<Vec<Entry>, InputError> {
    let (mut entries, mut open) = (Vec::<Entry>::new(), Vec::<usize>::new());
    // Whether the last entry can still be given a section.
    let mut follows_key = false;
    for (line, mut rest) in (1..).zip(text.lines()) {
        let fault = |why: &str| InputError::new(path, Some(line), why);
        let mut wants_value = false;
        loop {
            rest = rest.trim_start();
            let count = entries.len();
            match rest.chars().next() {
                None | Some(';') => break,
                Some('{') => {
                    let last = entries.last_mut().filter(|_| std::mem::take(&mut follows_key));
                    let last = last.filter(|_| open.len() < MAX_DEPTH);
                    last.ok_or_else(|| {
                        fault("this `{` follows no key, or is nested too deeply")
                    })?
                    .inside = Some(0);
                    open.push(count - 1);
                    (rest, wants_value) = (&rest[1..], false);
                }
                Some('}') => {
                    let at = open.pop().ok_or_else(|| fault("this `}` closes nothing"))?;
                    entries[at].inside = Some(count - at - 1);
                    (rest, wants_value, follows_key) = (&rest[1..], false, false);
                }
                Some('#') if !wants_value => {
                    return Err(fault(
                        "comments start with `;`; for `#include`, paste the file here",
                    ));
                }
                Some(_) => {
                    let word = word(&mut rest).ok_or_else(|| fault("this `\"` is never closed"))?;
                    match entries.last_mut().filter(|_| wants_value) {
                        Some(last) => last.value = word,
                        None => entries.push(Entry {
                            within: open
                                .last()
                                .map_or(String::new(), |&at| entries[at].path() + "."),
                            key: word,
                            value: String::new(),
                            line,
                            inside: None,
                        }),
                    }
                    (wants_value, follows_key) = (!wants_value, true);
                }
            }
        }
    }
    match open.pop() {
        Some(at) => Err(InputError::new(path, Some(entries[at].line), "this section has no `}`")),
        None => Ok(entries),
    }
}

/// Takes a word or a quoted string from the start of `rest`. Both may have escapes.
fn word(rest: &mut &str) -> Option<String> {
    let is_quoted = rest.starts_with('"');
    let (mut chars, mut word) = (rest[usize::from(is_quoted)..].chars(), String::new());
    loop {
        *rest = chars.as_str();
        match chars.next() {
            Some('"') if is_quoted => {
                *rest = chars.as_str();
                return Some(word);
            }
            None => return (!is_quoted).then_some(word),
            Some(it) if !is_quoted && (it.is_whitespace() || it == ';') => return Some(word),
            Some('\\') if chars.as_str().starts_with(['\\', '"', '\'']) => {
                word.extend(chars.next())
            }
            Some(other) => word.push(other),
        }
    }
}

/// The text of some entries, each with all that is inside it.
pub(crate) fn write<'a>(entries: impl IntoIterator<Item = (&'a Entry, &'a str)>) -> String {
    let quoted = |word: &str| {
        let escaped = word.replace('\\', "\\\\").replace('"', "\\\"");
        let is_plain = !word.starts_with(['{', '}', '#'])
            && !word.contains(|it: char| it.is_whitespace() || it == ';');
        if is_plain && !word.is_empty() { escaped } else { format!("\"{escaped}\"") }
    };
    // Where each section that is open ends.
    let (mut text, mut ends) = (String::new(), Vec::new());
    for (at, (entry, value)) in entries.into_iter().enumerate() {
        let value = if value.is_empty() { String::new() } else { format!(" {}", quoted(value)) };
        let brace = if entry.inside.is_some() { " {" } else { "" };
        text += &format!("{}{}{value}{brace}\n", "  ".repeat(ends.len()), quoted(&entry.key));
        ends.extend(entry.inside.map(|inside| at + inside));
        while ends.pop_if(|end| *end == at).is_some() {
            text += &format!("{}}}\n", "  ".repeat(ends.len()));
        }
    }
    text
}
