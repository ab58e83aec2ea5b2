//! Converting an `nfd.conf`.

use std::path::{Path, PathBuf};

use cairn_config::{Config, from_nfd_conf};
use cairn_trust::Key;
use cairn_trust::schema::Ruling;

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
    let both =
        key("faces\nfib\ncs\nstrategy-choice") + "\nauthorizations { authorize { certfile any } }";
    let text = from_nfd_conf(&beside_keys(), &both).unwrap().text;
    assert!(text.contains(r#"users = ["root"]"#) && text.contains("keys ="), "{text}");
}

#[test]
fn what_is_left_out_or_widened_has_its_own_reason() {
    for (text, why) in [
        ("face_system { tcp { local { whitelist { } } } }", "always local"),
        ("face_system { udp { idle_timeout 0 } }", "ends when idle"),
        ("face_system { udp { unicast_mtu 1452 } }", "`mtu`"),
        ("log { Forwarder DEBUG }", "all modules"),
        ("rib { localhost_security { trust-anchor { type any } } }", "any prefix announcement"),
    ] {
        let warnings = from_nfd_conf(&beside_keys(), text).unwrap().warnings;
        assert!(warnings.len() == 1 && warnings[0].message().contains(why), "{warnings:?}");
    }
}

#[test]
fn trust_schemas_keep_their_rules_and_find_their_files() {
    let schema = r#"{
        rule { id "a rule" for data checker { type customized key-locator { type name hyper-relation {
            k-regex ^(<>*)<KEY><>{1,3}$ k-expand \\1 h-relation is-prefix-of p-regex "^(<>*)$" p-expand "\\1" } } } }
        trust-anchor { type file file-name controller.cert } }"#;
    let (config, lines) =
        convert(&format!("rib {{\nlocalhost_security {schema}\nlocalhop_security {schema} }}"));
    assert!(!config.access.open_registration && lines == [1]);
    let schema = config.access.localhop_security.unwrap().schema;
    let key = std::fs::read_to_string(beside_keys().with_file_name("a.key")).unwrap();
    let [issued, foreign] = [
        Key::from_text(&key),
        Key::new("/other".parse().unwrap(), Key::from_text(&key).ok().as_ref()),
    ]
    .map(|key| schema.judge(key.unwrap().certificate().wire()));
    assert_eq!((schema.anchors.len(), issued, foreign), (1, Ruling::DependsOnKey, Ruling::Invalid));
}

#[test]
fn multicast_and_readvertising_are_carried_over() {
    let (config, lines) = convert("face_system { udp { } }");
    assert_eq!((config.multicast.interfaces, lines), (vec!["*".parse().unwrap()], vec![]));
    let (config, lines) = convert(
        "face_system { udp { mcast_port 7 mcast_ad_hoc yes whitelist { ifname wl* }
            blacklist { subnet 10.0.0.0/8
                ether 02:00:00:00:00:01 } } }
        rib { readvertise_nlsr yes auto_prefix_propagate { cost 9 refresh_interval 300 timeout 1 } }",
    );
    assert_eq!(lines, [3, 4, 4, 4]);
    assert_eq!(config.multicast.interfaces, ["wl*", "!10.0.0.0/8"].map(|it| it.parse().unwrap()));
    assert_eq!(
        config.multicast.groups,
        ["224.0.23.170:7", "[ff02::1234]:56363"].map(|it| it.parse().unwrap())
    );
    let it = config.readvertise;
    assert!(config.multicast.ad_hoc && it.nlsr && (it.cost, it.refresh.as_secs()) == (9, 300));
}

#[test]
fn a_fault_names_its_line() {
    for (text, line, why) in [
        ("log\n{\n", 1, "no `}`"),
        ("log { }\n}", 2, "closes nothing"),
        ("{", 1, "follows no key"),
        ("log { a b }\n{ c d }", 2, "follows no key"),
        ("log { a {\n{ } } }", 2, "follows no key"),
        ("log {\na \"b", 2, "never closed"),
        ("#include \"other\"", 1, "paste the file"),
        ("[listen]", 1, "only the sections"),
        ("face_system { tcp {\nport 65536 } }", 2, "must be a port"),
    ] {
        let error = from_nfd_conf(&beside_keys(), text).unwrap_err();
        assert!(error.line() == Some(line) && error.message().contains(why), "{text}: {error}");
    }
}
