//! TOML files whose errors name the line and the nearest known key.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use crate::{InputError, nearest, read_text};

/// The text of a TOML file, kept so that checks made after parsing can still name a line.
#[derive(Clone, Debug)]
pub struct TomlFile {
    path: PathBuf,
    text: String,
}

impl TomlFile {
    /// Reads the file as [`read_text`] does.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Ok(Self::from_text(path, read_text(path)?))
    }

    /// Treats `text` as the content of `path`.
    pub fn from_text(path: &Path, text: String) -> Self {
        let path = path.to_owned();
        Self { path, text }
    }

    /// The path that errors name.
    pub fn path(&self) -> &Path {
        &self.path
    }

    #[doc(hidden)]
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Parses the file. Unknown keys are errors where `T` has `#[serde(deny_unknown_fields)]`.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, InputError> {
        toml::from_str(&self.text).map_err(|error| {
            let lookalike = error.span().and_then(|span| self.lookalike(span.start));
            let message = match lookalike {
                Some(fix) if !error.message().starts_with("unknown") => {
                    format!("{}; {fix}", error.message())
                }
                _ => explain(error.message()),
            };
            match error.span() {
                // A key missing from the top level is blamed on the empty span at the start.
                Some(span) if span.end > 0 || !error.message().starts_with("missing") => {
                    self.error(span, message)
                }
                _ => InputError::new(&self.path, None, message),
            }
        })
    }

    /// Text pasted from a web page or word processor has characters that only look like TOML's.
    fn lookalike(&self, offset: usize) -> Option<&'static str> {
        let start = self.text.get(..offset)?.rfind('\n').map_or(0, |end| end + 1);
        let line = self.text[start..].lines().next()?;
        line.chars().take_while(|&c| c != '#').find_map(|c| match c {
            '\u{a0}' => Some("replace the no-break space on this line with a plain one"),
            '\u{2018}' | '\u{201c}' => Some("replace the curly quotes with straight ones"),
            _ => None,
        })
    }

    /// An error on the line where `span` starts.
    pub fn error(&self, span: Range<usize>, message: impl Into<String>) -> InputError {
        let before = self.text.bytes().take(span.start);
        let line = 1 + before.filter(|&byte| byte == b'\n').count();
        InputError::new(&self.path, Some(line), message)
    }

    /// An error on the line of a dotted key, or of the nearest table above it that the file has.
    pub fn error_at_key(&self, key: &str, message: impl Into<String>) -> InputError {
        match self.spans(key).pop() {
            Some(span) => self.error(span, message),
            None => InputError::new(&self.path, None, message),
        }
    }

    /// The value of a dotted key, as it is written.
    pub fn text_of(&self, key: &str) -> Option<&str> {
        self.text.get(self.spans(key).into_iter().nth(key.split('.').count() - 1)?)
    }

    fn spans(&self, key: &str) -> Vec<Range<usize>> {
        let root = toml::de::DeTable::parse(&self.text).ok();
        let mut table = root.as_ref().map(toml::Spanned::get_ref);
        let step = |part: &str| {
            let value = table?.get(part)?;
            table = value.get_ref().as_table();
            Some(value.span())
        };
        key.split('.').map_while(step).collect()
    }

    /// Where a path written in this file points: relative paths start at the file's directory.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }
}

/// Serde offers its findings only as text, so they are reworded from that.
fn explain(message: &str) -> String {
    let message = message.lines().collect::<Vec<_>>().join(", ");
    if let Some(rest) = message.strip_prefix("unknown field `") {
        return explain_unknown("key", rest);
    }
    if let Some(rest) = message.strip_prefix("unknown variant `") {
        return explain_unknown("value", rest);
    }
    if let Some(key) = message.strip_prefix("missing field ") {
        return format!("the key {key} is missing; add it");
    }
    let mismatch = ["invalid type: ", "invalid value: "]
        .iter()
        .find_map(|prefix| message.strip_prefix(prefix)?.rsplit_once(", expected "));
    match mismatch {
        Some((found, wanted)) => format!("{found} does not fit here; write {}", plainly(wanted)),
        None if message.contains(';') => message,
        None if message.starts_with("duplicate key") => format!("{message}; keep only one"),
        None => format!("{message}; correct this line"),
    }
}

fn explain_unknown(kind: &str, rest: &str) -> String {
    let (word, expected) =
        rest.rsplit_once("`, expected ").or_else(|| rest.rsplit_once("`, ")).unwrap_or((rest, ""));
    let known: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
    let fix = match nearest(word, known.iter().copied()) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None if known.is_empty() => "remove it".into(),
        None => format!("use one of `{}`", known.join("`, `")),
    };
    format!("unknown {kind} `{word}`; {fix}")
}

fn plainly(rust_type: &str) -> &str {
    match rust_type {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" => "a whole number from 0 to 4294967295",
        "u64" | "usize" => "a whole number, 0 or more",
        "i32" | "i64" => "a whole number",
        "f32" | "f64" => "a number",
        "a boolean" => "true or false",
        "a string" => "text in quotes",
        "path string" => "a path in quotes",
        "a sequence" => "a list in square brackets",
        "a map" => "a table",
        other if other.starts_with("struct ") => "a table",
        other => other,
    }
}
