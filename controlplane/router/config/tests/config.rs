//! Config files, good and bad.

use std::path::Path;

use cairn_config::{Config, FaceUri};
use cairn_tables::{FaceId, NextHop, Remote};

fn read(text: &str) -> Result<Config, String> {
    Config::from_text(Path::new("/etc/cairn/r.toml"), text).map_err(|error| error.to_string())
}

#[test]
fn every_spelling_of_a_table_gives_the_same_router() {
    let face = r#"name = "up", uri = "ether://[02:00:00:00:01:02]", interface = "eth1", vlan = 7"#;
    let route = r#"prefix = "/video", face = "up", cost = 3"#;
    let lines = |keys: &str| keys.replace(", ", "\n");
    for text in [
        format!(
            "run_dir = 'run'\nstore.capacity = 9\nface = [{{ {face} }}]\nroute = [{{ {route} }}]"
        ),
        format!(
            "run_dir = 'run'\n[[route]]\n{}\n[store]\ncapacity = 9\n[[face]]\n{}",
            lines(route),
            lines(face)
        ),
    ] {
        let config = read(&text).unwrap();
        assert_eq!(
            (config.run_dir.value.to_str(), config.store_capacity),
            (Some("/etc/cairn/run"), 9)
        );
        let remote = Remote::Ethernet {
            interface: "eth1".into(),
            address: [2, 0, 0, 0, 1, 2],
            vlan: Some(7),
        };
        assert_eq!(config.faces[0].spec.remote, remote);
        let hop = NextHop { face: FaceId::configured(0), cost: 3 };
        assert_eq!(
            (config.routes[0].prefix.to_string().as_str(), config.routes[0].hop),
            ("/video", hop)
        );
    }
}

#[test]
fn an_empty_config_touches_no_interface_or_port() {
    let config = read("").unwrap();
    assert!(config.faces.is_empty() && config.udp.is_empty() && config.tcp.is_empty());
    assert_eq!(config.cpus.value.len(), 1);
}

#[test]
fn face_uris_take_nfds_forms() {
    for (text, address) in [
        ("udp://192.0.2.1", "192.0.2.1:6363"),
        ("UDP4://192.0.2.1:7/", "192.0.2.1:7"),
        ("udp6://[2001:db8::1]", "[2001:db8::1]:6363"),
        ("udp6://[fe80::1%lo]", "[fe80::1%1]:6363"),
        ("udp4://localhost:9", "127.0.0.1:9"),
    ] {
        assert_eq!(text.parse(), Ok(FaceUri::Udp(address.parse().unwrap())));
    }
    let zoned = "tcp6://[fe80::1%lo]:7";
    assert_eq!(zoned.parse::<FaceUri>().unwrap().to_string(), zoned);
    for text in [
        "udp6://192.0.2.1",
        "udp://6363",
        "tcp://192.0.2.1:0",
        "udp://0.0.0.0",
        "ws://a",
        "ether://[1:2]",
        "",
    ] {
        assert!(text.parse::<FaceUri>().is_err(), "{text}");
    }
}

#[test]
fn what_can_never_be_a_host_name_is_an_error_and_not_a_face_that_is_down() {
    let long = "a".repeat(64);
    for host in
        ["", "a b", "a..b", "a/b", "me@a", "a:0", "a:b", "a:1:2", "1.2.3.456", "[::g]", &long]
    {
        let error = read(&format!("[[face]]\nuri = 'tcp://{host}'")).unwrap_err();
        assert!(error.contains(":2: ") && error.contains("is not an address"), "{host}: {error}");
    }
    let error = read("[[face]]\nuri = 'udp://[fe80::1%absent0]:7'").unwrap_err();
    assert!(error.contains("there is no interface `absent0`"), "{error}");
    let twice = "face = [{ uri = 'udp://a.test' }, { uri = 'udp://A.test:6363' }]";
    assert!(read(twice).unwrap_err().contains("leads there already"));
}

#[test]
fn reading_a_config_gives_a_face_the_address_of_its_host() {
    let config = read("[[face]]\nuri = 'udp4://localhost:9'").unwrap();
    assert_eq!(config.faces[0].spec.remote, Remote::Udp(([127, 0, 0, 1], 9).into()));
    assert_eq!(config.warnings().count(), 0);
}

#[test]
fn a_strategy_reads_the_same_as_keys_and_as_one_string() {
    let keys = "[store]\nstrategy = 'NbSC'\nradius = 2\neviction = 'sieve'\ncached_bit = 'edge'";
    let spec = "store.radius = 5\nstore.strategy = 'nbsc:radius=2:eviction=SIEVE:cached_bit=edge'";
    let [keys, spec] = [keys, spec].map(|text| read(text).unwrap());
    assert_eq!(keys.caching, spec.caching);
    assert_eq!((spec.caching.name(), spec.caching.radius), ("nbsc", 2));
    assert!(keys.warnings().next().unwrap().to_string().contains("set peer = true"));
}

#[test]
fn each_fault_names_its_line_and_the_fix() {
    let face = "[[face]]\nname = 'up'\nuri = 'udp://127.0.0.1'\n";
    for (text, expected) in [
        ("[store]\ncapcity = 1".into(), ":2: unknown key `capcity`; did you mean `capacity`?"),
        (
            "[store]\nstrategy = 'cachebit'".into(),
            ":2: unknown strategy `cachebit`; did you mean `cachedbit`?",
        ),
        ("store.capacity = 99999999999".into(), ":1: 99999999999 is out of range; write a whole"),
        ("store.eviction = 'siev'".into(), ":1: unknown eviction `siev`; did you mean `sieve`?"),
        ("store.false_positives = nan".into(), ":1: nan is out of range; write a number from"),
        ("store.radius = 1.5".into(), ":1: 1.5 is out of range; write a whole number from 1"),
        ("store.strategy = 'lcd:radius=2'".into(), ":1: `lcd` does not use `radius`"),
        (format!("{face}routers = ['a']"), ":4: only a peer leads to routers"),
        (format!("{face}peer = true\nrouters = ['a',\n'a']"), ":6: `a` is listed twice"),
        (
            "[[strategy]]\nprefix = '/'\nname = 'flood'".into(),
            ":3: unknown strategy `flood`; use best-route",
        ),
        ("management.users = ['no such']".into(), ":1: there is no user"),
        (
            format!("management.keys = ['{}/Cargo.toml']", env!("CARGO_MANIFEST_DIR")),
            concat!(
                ":1: ",
                env!("CARGO_MANIFEST_DIR"),
                "/Cargo.toml: this is not an NDN certificate"
            ),
        ),
        ("management.keys = ['/dev/null']".into(), ":1: /dev/null is not a file"),
        ("workers.cpus = []".into(), ":1: a router has 1 to 64 workers"),
        ("listen.udp = [\n'6363']".into(), ":2: `6363` is not an address"),
        ("listen.allow = ['10/8']".into(), ":1: `10/8` is not a subnet"),
        (
            "[[face]]\nuri = 'ether://[2:0:0:0:0:1]'".into(),
            ":2: an Ethernet face needs an interface",
        ),
        (format!("{face}vlan = 3"), ":4: only an ether:// face has a VLAN"),
        ("[greedy]\ntrees = 2".into(), ":1: there is no map to embed"),
        ("control.algorithm = 'fin'\ngreedy.map = 'm'".into(), ":2: with [control] the map is"),
        ("control.algorithm = 'fin'\ngreedy.trees = 0".into(), ":2: 0 is out of range"),
        (
            "control.algorithm = 'fin'\ngreedy.scheme = 'prefixs'".into(),
            ":2: unknown scheme `prefixs`; did you mean `prefix",
        ),
        (format!("{face}{face}"), ":5: there are two faces called `up`"),
        (
            format!("{face}[[route]]\nprefix = '/a'\nface = 'upp'"),
            ":6: unknown face `upp`; did you mean `up`?",
        ),
        (format!("{face}[[route]]\nprefix = 'a'\nface = 'up'"), ":5: "),
    ] {
        let error = read(&text).unwrap_err();
        assert!(error.starts_with(&format!("/etc/cairn/r.toml{expected}")), "{error}");
    }
}

#[test]
fn durations_and_sizes_may_have_units_and_released_keys_still_count() {
    let read = |text: &str| Config::from_text(std::path::Path::new("c.toml"), text);
    let config = read(
        "forwarding = { detour_timeout_ms = '1.5s', max_pending = 7 }
         listen.idle_timeout_s = '2min'
         management.max_guest_routes = 9
         store = { max_bytes = '2MiB', strategy = 'nbsc:refresh_ms=2s' }",
    )
    .unwrap();
    assert_eq!(config.detour_timeout.as_millis(), 1500);
    assert_eq!(config.limits.idle_timeout.as_secs(), 120);
    assert_eq!((config.store_bytes, config.caching.refresh.as_secs()), (Some(2 << 20), 2));
    assert_eq!((config.pending_capacity, config.access.max_guest_routes), (7, 9));
    for (text, why) in [
        ("\nfill.refresh_s = '5m'", "c.toml:2: `5m` has no known unit"),
        ("\nforwarding.detour_timeout_ms = '10us'", "write a whole number"),
        ("\nforwarding.detour_timeout_ms = '1h'", "c.toml:2: 3600000 is out of range"),
    ] {
        let error = read(text).unwrap_err().to_string();
        assert!(error.contains(why) && error.starts_with("c.toml:2:"), "{error}");
    }
}
