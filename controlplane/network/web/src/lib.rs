//! What Cairn's pages share: a read-only HTTP server, a style sheet, and the drawing of a map.

#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod map;
mod server;

#[doc(hidden)]
pub use server::serve_queries;
pub use server::{Response, serve};

/// The style sheet of the reports and of the controller's page.
#[doc(hidden)]
pub const STYLE: &str = include_str!("page.css");
