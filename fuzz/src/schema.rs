//! A trust schema with its regular expressions, and what it makes of real packets. No file is opened.

use std::path::Path;
use std::sync::LazyLock;

use cairn_config::TrustSchema;
use cairn_trust::sign_command;
use cairn_wire::InterestBuilder;

use crate::support::{accepted, key, name};

static PACKETS: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    let (key, command) = (key("a"), name("/localhop/nfd/rib/register/x"));
    let signed = |key| sign_command(key, InterestBuilder::new(command.as_name()), 1);
    [signed(Some(&key)), signed(None), key.certificate().wire().into()]
});

pub fn run(bytes: &[u8]) -> Option<()> {
    let text = str::from_utf8(bytes).ok()?.into();
    let it = accepted(TrustSchema::parse(Path::new("schema.conf"), text, Some(Vec::new())))?;
    PACKETS.iter().for_each(|packet| _ = it.schema.judge(packet));
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let all = [
        r"rule { id a for interest filter { type name regex ^<localhop><n.*>[<rib><fib>]([^<KEY>]{1,3})$ }
          checker { type customized sig-type sha256 } checker { type hierarchical sig-type ecdsa-sha256 } }",
        r"rule { id b for data filter { type name name /cairn relation is-strict-prefix-of }
          checker { type customized key-locator { type name hyper-relation {
            k-regex (<>*)<(K)EY><>? k-expand \\1<router> h-relation is-prefix-of p-regex ^(<>+)$ p-expand \\0 } } } }
          trust-anchor { type file file-name a.cert refresh 1h }",
        "trust-anchor { type any }",
    ];
    all.map(Vec::from).into()
}
