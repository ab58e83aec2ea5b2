//! Reads the files that people write, and says where they are wrong.
//!
//! Every file passes through [`read_text`], so encodings and line endings are dealt with once.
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
mod table;
mod text;
mod toml_file;
mod units;

pub use error::InputError;
pub use header::Column;
pub use nearest::{nearest, unknown};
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
