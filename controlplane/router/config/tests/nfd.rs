//! Converting an `nfd.conf`.

use std::path::{Path, PathBuf};

use cairn_config::{Config, from_nfd_conf};

fn beside_keys() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../tests/fixtures/keys/nfd.conf")
}

/// The config, and the lines of what it lacks.
fn convert(text: &str) -> (Config, Vec<usize>) {
    let converted = from_nfd_conf(&beside_keys(), text).unwrap();
    let config = Config::from_text(Path::new("/elsewhere/cairn.toml"), &converted.text).unwrap();
    (config, Vec::from_iter(converted.warnings.iter().map(|it| it.line().unwrap())))
}

#[test]
fn each_setting_is_carried_over_or_named() {
    let (config, lines) = convert(include_str!("nfd.conf"));
    assert_eq!(lines, [7, 12]);
    assert_eq!((config.store_capacity, config.limits.idle_timeout.as_secs()), (500, 90));
    assert_eq!(config.socket.value, Path::new("/run/my nfd.sock"));
    let listeners = config.udp.iter().chain(config.tcp_listeners()).map(|it| it.value.to_string());
    assert_eq!(Vec::from_iter(listeners), ["0.0.0.0:7000", "0.0.0.0:9696", "[::]:9696"]);
    assert_eq!(config.ethernet, ["eth7"]);
    assert_eq!(config.regions, ["/site".parse().unwrap()]);
    assert_eq!(config.strategies[&"/".parse().unwrap()].strategy.words()[..3], [3, 1000, 5]);
    assert!(config.access.open_registration);
}

#[test]
fn a_key_gets_no_privilege_that_it_did_not_have() {
    let key = |privileges| {
        format!(
            "authorizations {{ authorize {{ certfile controller.cert privileges {{ {privileges} }} }} }}"
        )
    };
    let (config, lines) = convert(&key("faces\nfib\ncs\nstrategy-choice"));
    assert_eq!((config.access.keys.unwrap().len(), lines), (1, vec![]));
    let (config, lines) = convert(&key("faces"));
    assert!(config.access.keys.is_none() && lines == [1]);
    let anchor = "{ trust-anchor { type file file-name controller.cert } }";
    let (config, lines) =
        convert(&format!("rib {{\nlocalhost_security {anchor}\nlocalhop_security {anchor} }}"));
    assert!(!config.access.open_registration && config.access.trust_anchors.len() == 1);
    assert_eq!(lines, [2]);
}

#[test]
fn a_fault_names_its_line() {
    for (text, line, why) in [
        ("log\n{\n", 1, "no `}`"),
        ("log { }\n}", 2, "closes nothing"),
        ("{", 1, "follows no key"),
        ("log {\na \"b", 2, "never closed"),
        ("#include \"other\"", 1, "paste the file"),
        ("[listen]", 1, "only the sections"),
        ("face_system { tcp {\nport 65536 } }", 2, "must be a port"),
    ] {
        let error = from_nfd_conf(&beside_keys(), text).unwrap_err();
        assert!(error.line() == Some(line) && error.message().contains(why), "{text}: {error}");
    }
}
