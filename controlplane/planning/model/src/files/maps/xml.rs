//! The elements of an XML file, one at a time.

use std::borrow::Cow;

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::MAX_DEPTH;
use super::text::{Result, Text};

/// The start of an element.
pub(super) struct Tag<'a> {
    /// In lower case, and without a namespace.
    pub name: String,
    /// Where it starts, and where its content does.
    pub at: usize,
    pub content: usize,
    start: &'a BytesStart<'a>,
    text: Text<'a>,
}

pub(super) trait Handler {
    fn begin(&mut self, tag: &Tag<'_>) -> Result<()>;

    /// Some of the text in the innermost element.
    fn content(&mut self, text: &str);

    fn end(&mut self) -> Result<()>;
}

/// An entity that a document defines for itself is never expanded.
fn decode(raw: &str) -> Cow<'_, str> {
    unescape(raw).unwrap_or(raw.into())
}

impl Tag<'_> {
    /// Empty if there is none.
    pub fn attribute(&self, name: &str) -> Result<String> {
        for attribute in self.start.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| {
                self.text.error(self.at, format!("{error}; correct this element"))
            })?;
            if attribute.key.as_ref().eq_ignore_ascii_case(name) {
                return Ok(decode(&attribute.value).trim().into());
            }
        }
        Ok(String::new())
    }
}

pub(super) fn read(text: Text<'_>, handler: &mut impl Handler) -> Result<()> {
    let (mut reader, mut depth) = (Reader::from_str(text.all), 0_usize);
    reader.config_mut().allow_dangling_amp = true;
    reader.config_mut().expand_empty_elements = true;
    loop {
        let at = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(|error| {
            text.error(reader.error_position() as usize, format!("{error}; correct the XML here"))
        })?;
        let content = reader.buffer_position() as usize;
        match &event {
            Event::Start(_) if depth == MAX_DEPTH => return Err(text.too_deep(at)),
            Event::Start(start) => {
                depth += 1;
                let name = start.local_name().as_ref().to_ascii_lowercase();
                handler.begin(&Tag { name, at, content, start, text })?;
            }
            Event::End(_) => {
                depth = depth.saturating_sub(1);
                handler.end()?;
            }
            Event::Text(_) | Event::GeneralRef(_) | Event::CData(_) => {
                let raw = text.all.get(at..content).unwrap_or_default();
                let literal =
                    raw.strip_prefix("<![CDATA[").and_then(|rest| rest.strip_suffix("]]>"));
                handler.content(&literal.map_or_else(|| decode(raw), Cow::from));
            }
            Event::Eof if depth == 0 => return Ok(()),
            Event::Eof => {
                return Err(text.error(at, "the file ends inside an element; save it whole"));
            }
            _ => {}
        }
    }
}
