//! What people type: names as URIs, addresses, numbers and strategies.

use cairn_config::{NamedStrategy, caching_from_spec};
use cairn_engine::Caching;
use cairn_wire::NameBuf;
use cairn_wire::ethernet::Mac;

pub fn run(bytes: &[u8]) -> Option<()> {
    let text = str::from_utf8(bytes).ok()?;
    let name = text.parse::<NameBuf>().inspect(|name| {
        assert_eq!(name.to_string().parse().as_ref(), Ok(name));
        if let Ok(named) = NamedStrategy::from_name(name.as_name()) {
            let again = NamedStrategy::from_name(named.name.as_name()).unwrap();
            assert_eq!(again.strategy, named.strategy);
        }
    });
    let mac = text.parse::<Mac>().inspect(|mac| assert_eq!(mac.to_string().parse(), Ok(*mac)));
    let number = cairn_input::parse_number(text).inspect(|number| assert!(number.is_finite()));
    let caching = caching_from_spec(text, Caching::default());
    if let Ok(object) = cairn_model::object_name(text) {
        assert_eq!(cairn_model::object_name(object).ok(), Some(object));
    }
    let router = cairn_model::router_name(text);
    assert_eq!(cairn_model::router_name(&router), router);
    (name.is_ok() || mac.is_ok() || number.is_ok() || caching.is_ok()).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let digest = format!("/a/sha256digest={}", "0f".repeat(32));
    let words = [
        "ndn://host/a%2Fb/..../32=x/v=1/seg=2/off=3/t=4/seq=5/Zürich",
        &digest,
        "/localhost/nfd/strategy/asf/v=5/probing-interval~30000/max-timeouts~5",
        "/localhost/nfd/strategy/best-route",
        "02:00:00:0a:01:ff",
        "1,5",
        "2.5e-3",
        "nbsc:radius=2:eviction=sieve:false_positives=0.1:refresh_ms=20:cached_bit=edge",
    ];
    words.map(Vec::from).into_iter().chain(Caching::names().map(Vec::from)).collect()
}
