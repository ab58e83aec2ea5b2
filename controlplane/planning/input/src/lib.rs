//! Reads the files that people write, and says where they are wrong.
//!
//! Every file passes through [`read_text`], or through `stream` if it may be large, so encodings and line endings are dealt with once.
//! Every complaint is an [`InputError`]: one line with the file, the line and the fix.
//! Commands write their files through this crate too, since it knows which ones are inputs.

#![forbid(unsafe_code)]

mod error;
mod header;
mod nearest;
mod number;
mod output;
mod printable;
#[doc(hidden)]
pub mod quantity;
#[doc(hidden)]
pub mod records;
#[doc(hidden)]
pub mod stream;
mod table;
mod text;
mod toml_file;
mod units;

pub use error::InputError;
pub use header::Column;
#[doc(hidden)]
pub use header::{Header, heading};
pub use nearest::{nearest, unknown};
#[doc(hidden)]
pub use number::Notation;
pub use number::parse_number;
#[doc(hidden)]
pub use output::{OutputFile, note_input, unwritable};
pub use printable::as_text;
pub use table::{Row, Table};
#[doc(hidden)]
pub use text::WARN;
pub use text::{read_text, read_text_within};
pub use toml_file::TomlFile;
pub use units::Units;
