//! Names as URIs, with the conventions for typed components such as `seg=3`.

use std::fmt::{self, Write};
use std::str::FromStr;

use crate::name::{Component, Name, NameBuf};
use crate::tlv::{self, Sink, types};

const NUMBERS: [(&str, u32); 5] = [
    ("seg", types::SEGMENT),
    ("off", types::BYTE_OFFSET),
    ("v", types::VERSION),
    ("t", types::TIMESTAMP),
    ("seq", types::SEQUENCE_NUMBER),
];
const DIGESTS: [(&str, u32); 2] =
    [("sha256digest", types::IMPLICIT_DIGEST), ("params-sha256", types::PARAMETERS_DIGEST)];

/// Why some text is not a name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{uri:?} is not an NDN name: {reason}")]
pub struct UriError {
    uri: String,
    reason: &'static str,
}

impl FromStr for NameBuf {
    type Err = UriError;

    fn from_str(uri: &str) -> Result<Self, UriError> {
        parse(uri).map_err(|reason| UriError { uri: uri.to_owned(), reason })
    }
}

fn parse(uri: &str) -> Result<NameBuf, &'static str> {
    let path = uri.strip_prefix("ndn:").unwrap_or(uri);
    let path = match path.strip_prefix("//") {
        Some(rest) => rest.split_once('/').map_or("", |(_authority, path)| path),
        None => path.strip_prefix('/').ok_or("start it with a slash")?,
    };
    let mut bytes = Vec::with_capacity(path.len() + 8);
    for text in path.split_terminator(['/']) {
        put_component(text, &mut bytes)?;
    }
    if bytes.len() > crate::MAX_PACKET {
        return Err("it is longer than a packet");
    }
    NameBuf::from_bytes(bytes).map_err(|_| "a digest has 32 bytes")
}

fn put_component(text: &str, out: &mut Vec<u8>) -> Result<(), &'static str> {
    // Most components are of letters and digits, and stand for themselves.
    if !text.is_empty() && !text.bytes().any(|byte| matches!(byte, b'=' | b'%' | b'.')) {
        out.put_element(types::GENERIC, text.as_bytes());
        return Ok(());
    }
    let (label, value) = text.split_once('=').unwrap_or(("8", text));
    let find = |table: &[(&str, u32)]| table.iter().find(|row| row.0 == label).map(|row| row.1);
    if let Some(kind) = find(&NUMBERS) {
        out.put_number(kind, decimal(value).ok_or("write a whole number after the equals sign")?);
    } else if let Some(kind) = find(&DIGESTS) {
        let digest: Option<Vec<u8>> = value.as_bytes().chunks(2).map(hex_byte).collect();
        out.put_element(kind, &digest.ok_or("write a digest as 64 hexadecimal digits")?);
    } else {
        let kind = decimal::<u16>(label).filter(|&kind| kind != 0);
        let kind = kind.ok_or("unknown component type; write a literal equals sign as %3D")?;
        let value = unescape(value)?;
        let value = match value.iter().all(|&byte| byte == b'.') {
            true => value
                .get(3..)
                .ok_or("write an empty component as ..., and add ... to one of only dots")?,
            false => &value,
        };
        out.put_element(kind.into(), value);
    }
    Ok(())
}

fn decimal<T: FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

fn hex_byte(digits: &[u8]) -> Option<u8> {
    let &[high, low] = digits else { return None };
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
}

fn unescape(text: &str) -> Result<Vec<u8>, &'static str> {
    let mut parts = text.as_bytes().split(|&byte| byte == b'%');
    let mut value = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let byte = part.get(..2).and_then(hex_byte);
        value.push(byte.ok_or("write a literal percent sign as %25")?);
        value.extend_from_slice(&part[2..]);
    }
    Ok(value)
}

impl fmt::Display for Component<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, value) = (self.kind(), self.value());
        let find =
            |table: &[(&'static str, u32)]| table.iter().find(|row| row.1 == kind).map(|row| row.0);
        // A number that is padded with zeros would not come back the same from its decimal form.
        let number = tlv::number(value).filter(|&number| tlv::number_len(number) == value.len());
        if let (Some(label), Some(number)) = (find(&NUMBERS), number) {
            return write!(f, "{label}={number}");
        }
        if let Some(label) = find(&DIGESTS) {
            write!(f, "{label}=")?;
            return value.iter().try_for_each(|byte| write!(f, "{byte:02x}"));
        }
        if kind != types::GENERIC {
            write!(f, "{kind}=")?;
        }
        if value.iter().all(|&byte| byte == b'.') {
            f.write_str("...")?;
        }
        value.iter().try_for_each(|&byte| {
            if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
                f.write_char(byte.into())
            } else {
                write!(f, "%{byte:02X}")
            }
        })
    }
}

impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_char('/');
        }
        self.components().try_for_each(|component| write!(f, "/{component}"))
    }
}

impl fmt::Debug for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for NameBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.as_name(), f)
    }
}

impl fmt::Debug for NameBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
