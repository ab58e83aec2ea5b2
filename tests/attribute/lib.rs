//! A `#[test]` that hands its function to `tests/router/harness.rs`.
//!
//! Under a custom harness the compiler drops a function with the built-in `#[test]`, and does not
//! warn. This attribute takes its name throughout the crate, so that no test can be lost that way.

use proc_macro::{Delimiter, Group, TokenStream, TokenTree};

/// Registers a test. Only doc comments and `#[ignore = "reason"]` may go with it.
#[proc_macro_attribute]
pub fn test(_: TokenStream, function: TokenStream) -> TokenStream {
    let mut call: TokenStream = "crate::harness::register!".parse().unwrap();
    call.extend([TokenTree::from(Group::new(Delimiter::Brace, function))]);
    call
}
