//! Boost's INFO format: keys with a value each, and sections in braces.

use std::path::Path;

use cairn_input::InputError;

const MAX_DEPTH: usize = 32;

/// A key. Those inside it come straight after it.
#[derive(Debug)]
pub(super) struct Entry {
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

pub(super) fn read(path: &Path, text: &str) -> Result<Vec<Entry>, InputError> {
    let (mut entries, mut open) = (Vec::<Entry>::new(), Vec::<usize>::new());
    for (line, mut rest) in (1..).zip(text.lines()) {
        let fault = |why: &str| InputError::new(path, Some(line), why);
        let mut wants_value = false;
        loop {
            rest = rest.trim_start();
            let count = entries.len();
            match rest.chars().next() {
                None | Some(';') => break,
                Some('{') => {
                    let last = entries.last_mut().filter(|it| it.inside.is_none());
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
                    (rest, wants_value) = (&rest[1..], false);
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
                    wants_value = !wants_value;
                }
            }
        }
    }
    match open.pop() {
        Some(at) => Err(InputError::new(path, Some(entries[at].line), "this section has no `}`")),
        None => Ok(entries),
    }
}

/// Takes a word or a quoted string from the start of `rest`.
fn word(rest: &mut &str) -> Option<String> {
    let Some(quoted) = rest.strip_prefix('"') else {
        let end = rest.find(|it: char| it.is_whitespace() || it == ';').unwrap_or(rest.len());
        let word;
        (word, *rest) = rest.split_at(end);
        return Some(word.into());
    };
    let (mut chars, mut word) = (quoted.chars(), String::new());
    loop {
        match chars.next()? {
            '"' => break,
            '\\' => word.push(chars.next()?),
            other => word.push(other),
        }
    }
    *rest = chars.as_str();
    Some(word)
}
