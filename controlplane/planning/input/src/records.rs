//! The rows of a [`Stream`] of text, one at a time.

#![allow(missing_docs, reason = "it is hidden, and the names say the rest")]

use std::ops::Range;

use encoding_rs::{Decoder, Encoding, UTF_8};
use memchr::{memchr, memchr_iter, memrchr2};

use crate::InputError;
use crate::stream::Stream;
use crate::text::{NO_TEXT, decode_mixed, tidy, unmarked_utf16, warn_of_encoding};

/// So much is read at once, and no row is longer.
const PIECE: usize = 1 << 20;

/// Where a row is split into cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Split {
    /// As in CSV, with its quotation marks.
    At(u8),
    /// At each run of spaces and tabs outside quotation marks. A line that starts with `#` stays whole.
    Spaces,
    Nowhere,
}

/// Where the cells of one row are.
#[derive(Debug, Default)]
pub struct Cells(Vec<Range<usize>>);

/// One row's cells, without spaces and quotation marks around them.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    text: &'a str,
    cells: &'a [Range<usize>],
}

impl<'a> Record<'a> {
    /// Empty if there is none.
    #[inline]
    pub fn get(self, at: usize) -> &'a str {
        let cell = self.cells.get(at).map_or("", |range| &self.text[range.clone()]);
        let is_plain = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
        if is_plain(cell.as_bytes().first()) && is_plain(cell.as_bytes().last()) {
            cell
        } else {
            cell.trim()
        }
    }

    pub fn all(self) -> impl ExactSizeIterator<Item = &'a str> + Clone {
        (0..self.cells.len()).map(move |at| self.get(at))
    }

    /// A name may start with `#`, as in `#1`, but then the row has further cells.
    #[inline]
    pub fn is_blank_or_comment(self) -> bool {
        let mut filled = self.all().filter(|cell| !cell.is_empty());
        filled.next().is_none_or(|first| {
            first.starts_with('#')
                && (first == "#" || first.starts_with("# ") || filled.next().is_none())
        })
    }
}

impl Cells {
    /// Splits the first row of `text`, and returns its length and its lines. `None` if it does not end.
    #[inline]
    pub fn split(&mut self, text: &str, split: Split) -> Option<(usize, usize)> {
        let bytes = text.as_bytes();
        self.0.clear();
        let Split::At(delimiter) = split else {
            let end = memchr(b'\n', bytes)?;
            match split {
                Split::Spaces => self.split_words(&bytes[..end]),
                _ => self.0.push(0..end),
            }
            return Some((end + 1, 1));
        };
        let (mut start, mut at, mut lines, mut quoted) = (0, 0, 1, None);
        loop {
            match *bytes.get(at)? {
                byte if byte == delimiter || byte == b'\n' => {
                    self.0.push(quoted.take().unwrap_or(start..at));
                    if byte == b'\n' {
                        return Some((at + 1, lines));
                    }
                    start = at + 1;
                }
                b'"' if quoted.is_none() && text[start..at].trim().is_empty() => {
                    // Two quotation marks in a row stand for one.
                    let mut end = at + 1 + memchr(b'"', &bytes[at + 1..])?;
                    while bytes.get(end + 1) == Some(&b'"') {
                        end += 2 + memchr(b'"', &bytes[end + 2..])?;
                    }
                    // Unless the cell ends there, the mark is only a letter of it.
                    let next = *bytes[end + 1..]
                        .iter()
                        .find(|&&it| it == delimiter || !matches!(it, b' ' | b'\t'))?;
                    if next == delimiter || next == b'\n' {
                        lines += memchr_iter(b'\n', &bytes[at..end]).count();
                        (quoted, at) = (Some(at + 1..end), end);
                    }
                }
                _ => {}
            }
            at += 1;
        }
    }

    #[inline]
    fn split_words(&mut self, line: &[u8]) {
        let (is_space, mut at) = (|byte: &u8| matches!(byte, b' ' | b'\t'), 0);
        while let Some(gap) = line[at..].iter().position(|it| !is_space(it)) {
            at += gap;
            let closing = (line[at] == b'"').then(|| memchr(b'"', &line[at + 1..])).flatten();
            if let Some(len) = closing.filter(|len| line.get(at + len + 2).is_none_or(is_space)) {
                self.0.push(at + 1..at + 1 + len);
                at += len + 2;
            } else if line[at] == b'#' && self.0.is_empty() {
                return self.0.push(at..line.len());
            } else {
                let len = line[at..].iter().position(is_space).unwrap_or(line.len() - at);
                self.0.push(at..at + len);
                at += len;
            }
        }
    }

    /// `text` is what was split.
    #[inline]
    pub fn of<'a>(&'a self, text: &'a str) -> Record<'a> {
        Record { text, cells: &self.0 }
    }
}

pub struct Records {
    stream: Stream,
    utf16: Option<Decoder>,
    /// What follows the last whole line.
    unread: Vec<u8>,
    has_ended: bool,
    has_warned: bool,
    /// Bytes of zero have been left out.
    pub had_zeros: bool,
    /// Whole lines. The last row is at `row`, and has so many of them.
    text: String,
    row: Range<usize>,
    lines: usize,
    /// Where the last row starts.
    pub line: usize,
    cells: Cells,
}

impl Records {
    pub fn new(stream: Stream) -> Result<Self, InputError> {
        let encoding =
            Encoding::for_bom(&stream.head).map(|it| it.0).or(unmarked_utf16(&stream.head));
        let utf16 = encoding.filter(|&it| it != UTF_8).map(Encoding::new_decoder);
        let (unread, text, cells) = Default::default();
        let mut it = Self {
            stream,
            utf16,
            unread,
            has_ended: false,
            has_warned: false,
            had_zeros: false,
            text,
            row: 0..0,
            lines: 1,
            line: 0,
            cells,
        };
        it.fill()?;
        Ok(it)
    }

    /// The next lines: at first about a MiB of them.
    pub fn ahead(&self) -> &str {
        &self.text[self.row.end..]
    }

    /// An error that names the last row's line.
    pub fn error(&self, message: impl Into<String>) -> InputError {
        InputError::new(&self.stream.path, Some(self.line), message)
    }

    #[cold]
    fn fill(&mut self) -> Result<(), InputError> {
        self.text.drain(..self.row.end);
        self.row = 0..0;
        if self.text.len() + self.unread.len() > PIECE {
            return Err(
                self.error("this row is over 1 MiB long; close its quotation mark, or shorten it")
            );
        }
        if let Some(decoder) = &mut self.utf16 {
            let (mut raw, mut text) = (Vec::new(), String::with_capacity(2 * PIECE));
            self.has_ended = !self.stream.read(PIECE, &mut raw)?;
            _ = decoder.decode_to_string(&raw, &mut text, self.has_ended);
            self.unread.extend(text.as_bytes());
        } else {
            self.has_ended = !self.stream.read(PIECE, &mut self.unread)?;
        }
        // A line feed may be about to follow a carriage return.
        let settled = self.unread.iter().rposition(|&byte| byte != b'\r').map_or(0, |at| at + 1);
        let whole = memrchr2(b'\n', b'\r', &self.unread[..settled]).map_or(0, |at| at + 1);
        let rest = self.unread.split_off(if self.has_ended { self.unread.len() } else { whole });
        let mut bytes = std::mem::replace(&mut self.unread, rest);
        if memchr(0, &bytes).or(memchr(0, &self.unread)).is_some() {
            // A crash, or the rotation of a log, leaves a hole of zeros in text.
            if bytes.iter().chain(&self.unread).any(|it| (1..=8).contains(it)) {
                return Err(InputError::new(&self.stream.path, None, NO_TEXT));
            }
            [&mut bytes, &mut self.unread].into_iter().for_each(|it| it.retain(|&byte| byte != 0));
            self.had_zeros = true;
        }
        self.text += &tidy(String::from_utf8(bytes).unwrap_or_else(|error| {
            let before = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            if !std::mem::replace(&mut self.has_warned, true) {
                warn_of_encoding(
                    &self.stream.path,
                    self.line.max(1) + memchr_iter(b'\n', before).count(),
                );
            }
            decode_mixed(error.as_bytes())
        }));
        if self.has_ended && !self.text.is_empty() && !self.text.ends_with('\n') {
            self.text.push('\n');
        }
        Ok(())
    }

    /// Moves on to the next row. Returns whether there is one.
    #[inline]
    pub fn advance(&mut self, split: Split) -> Result<bool, InputError> {
        self.line += std::mem::take(&mut self.lines);
        loop {
            if let Some((len, lines)) = self.cells.split(&self.text[self.row.end..], split) {
                (self.row, self.lines) = (self.row.end..self.row.end + len, lines);
                return Ok(true);
            }
            match self.has_ended {
                true if self.ahead().is_empty() => return Ok(false),
                true => {
                    return Err(self.error("a quotation mark is never closed; close or remove it"));
                }
                false => self.fill()?,
            }
        }
    }

    #[inline]
    pub fn current(&self) -> Record<'_> {
        self.cells.of(&self.text[self.row.clone()])
    }
}
