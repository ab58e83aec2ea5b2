//! What the readers of all tables share: checks of single values, whose errors name the line.

use std::fmt::Display;
use std::io::Read;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use cairn_input::{InputError, TomlFile, Units};
use cairn_tables::MAX_DEPTH;
use cairn_trust::Certificate;
use cairn_wire::NameBuf;
use toml::Spanned;

pub(crate) type Key<T> = Option<Spanned<T>>;
pub(crate) type Result<T> = std::result::Result<T, InputError>;

/// A value, and where the file has it. A default is nowhere.
#[derive(Clone, Debug)]
pub struct Located<T> {
    /// The value.
    pub value: T,
    pub(crate) span: Option<Range<usize>>,
}

pub(crate) struct Reader<'a>(pub &'a TomlFile);

impl Reader<'_> {
    pub fn error<T>(&self, at: &Spanned<T>, message: impl Into<String>) -> InputError {
        self.0.error(at.span(), message)
    }

    pub fn number<T: FromStr + PartialOrd + Display>(
        &self,
        key: &Key<T>,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>> {
        let Some(number) = key else { return Ok(None) };
        let checked = self::number(&number.get_ref().to_string(), range);
        checked.map(Some).map_err(|message| self.error(number, message))
    }

    pub fn seconds(&self, key: &Key<f64>) -> Result<Option<Duration>> {
        Ok(self.number(key, 0.05..=1e7)?.map(Duration::from_secs_f64))
    }

    pub fn parse<T: FromStr<Err: Display>>(&self, text: &Spanned<String>) -> Result<T> {
        text.get_ref().trim().parse().map_err(|error: T::Err| self.error(text, error.to_string()))
    }

    pub fn name(&self, text: &Spanned<String>) -> Result<String> {
        let name = text.get_ref().trim();
        if name.is_empty() || name.len() > 255 || name.chars().any(char::is_control) {
            return Err(self.error(text, "this is no name; write 1 to 255 printable characters"));
        }
        Ok(cairn_model::router_name(name).into())
    }

    pub fn prefix(&self, text: &Spanned<String>) -> Result<NameBuf> {
        let prefix: NameBuf = self.parse(text)?;
        if prefix.as_name().components().count() > MAX_DEPTH {
            return Err(self
                .error(text, format!("a prefix has at most {MAX_DEPTH} components; shorten it")));
        }
        Ok(prefix)
    }

    /// Where a key points. A pipe there would hold up the supervisor in a reload.
    pub fn file(&self, key: &Spanned<PathBuf>) -> Result<PathBuf> {
        let path = self.0.resolve(key.get_ref());
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(self.error(key, format!("{} is not a file; name one", path.display())));
        }
        Ok(path)
    }

    /// A file from `cairn key`.
    pub fn key(&self, at: &Spanned<PathBuf>) -> Result<cairn_trust::Key> {
        let path = self.file(at)?;
        if std::fs::File::open(&path)
            .is_err_and(|it| it.kind() == std::io::ErrorKind::PermissionDenied)
        {
            let message = "this user may not read the router's private key; use sudo, and see that the \
                           router's user owns the key";
            return Err(self.error(at, message));
        }
        let text =
            cairn_input::read_text(&path).map_err(|error| self.error(at, error.to_string()))?;
        cairn_trust::Key::from_text(&text)
            .map_err(|error| self.error(at, format!("{}: {error}", path.display())))
    }

    pub fn certificate(&self, key: &Spanned<PathBuf>) -> Result<Certificate> {
        read_certificate(&self.file(key)?).map_err(|error| self.error(key, error.to_string()))
    }
}

pub(crate) fn number<T: FromStr + PartialOrd + Display>(
    text: &str,
    range: RangeInclusive<T>,
) -> std::result::Result<T, String> {
    let fault = if text.parse::<f64>().is_ok() { "is out of range" } else { "is no number" };
    let kind = if "0.5".parse::<T>().is_ok() { "a number" } else { "a whole number" };
    let value = text.parse().ok().filter(|value| range.contains(value));
    value.ok_or_else(|| {
        format!("{text} {fault}; write {kind} from {} to {}", range.start(), range.end())
    })
}

/// A whole number of the usual unit, which may be written in another.
pub(crate) fn quantity<T: FromStr + PartialOrd + Display>(
    text: &str,
    units: Units,
    range: RangeInclusive<T>,
) -> std::result::Result<T, String> {
    number(&units.parse(text)?.to_string(), range)
}

/// Reads a certificate in any of the forms in which tools write one.
pub fn read_certificate(path: &Path) -> std::result::Result<Certificate, InputError> {
    let (fail, mut bytes) = (|why: String| InputError::new(path, None, why), Vec::new());
    cairn_input::note_input(path);
    let opened =
        std::fs::File::open(path).and_then(|file| file.take(1 << 20).read_to_end(&mut bytes));
    opened.map_err(|error| fail(format!("{error}; check the path")))?;
    let as_text = || Certificate::from_file(cairn_input::read_text(path).ok()?.as_bytes()).ok();
    Certificate::from_file(&bytes)
        .or_else(|error| as_text().ok_or(error))
        .map_err(|error| fail(error.to_string()))
}
