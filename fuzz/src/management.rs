//! NFD's management protocol. A tag's low bit says whether root asks.
//!
//! A part is an Interest, or else `module/verb/` and the fields of a command, which are then
//! signed.

use std::sync::LazyLock;

use cairn_admin::Response;
use cairn_config::Config;
use cairn_wire::tlv::{Encode, Sink};
use cairn_wire::{DataBuilder, Interest, InterestBuilder, Packet, Signature};

use crate::support::{answered, in_repository, join, key, name, parts};

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let text = "store = { capacity = 9, max_capacity = 99 }\n\
        management = { trust_anchors = ['controller.cert'], max_guest_routes = 4 }";
    Config::from_text(&in_repository("tests/fixtures/keys/router.toml"), text).unwrap()
});

fn command(part: &[u8]) -> Option<Vec<u8>> {
    let mut words = part.splitn(3, |&byte| byte == b'/');
    let (module, verb, fields) = (words.next()?, words.next()?, words.next()?);
    let mut argument = Vec::new();
    argument.put_element(if verb == b"query" { 150 } else { 104 }, fields);
    let stem = name("/localhost/nfd").with_generic(module).with_generic(verb);
    let (name, parameters) = match verb {
        b"announce" => (stem, fields),
        _ => (stem.with_generic(&argument), &[][..]),
    };
    let info = Signature::timed_info(0, Default::default(), 1);
    Some(InterestBuilder::new(name.as_name()).build_signed(parameters, &info, |_| Vec::new()))
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let wires = Vec::from_iter(parts(bytes).filter_map(|(tag, part)| {
        Some((if part.first()? == &5 { part.into() } else { command(part)? }, tag & 1 == 1))
    }));
    let interests = wires.iter().filter_map(|it| Some((Interest::parse(&it.0).ok()?, it.1)));
    let interests = Vec::from_iter(interests);
    parts(bytes).for_each(|(_, part)| _ = Response::decode(part));
    let answers = cairn_control::probes::management(&CONFIG, &interests);
    for answer in answers.iter().filter_map(|it| answered(it)) {
        // An Interest is for the certificate of a remote command's key.
        let Packet::Data(data) = answer else { continue };
        assert!(interests.iter().any(|it| data.name().strip_prefix(it.0.data_name()).is_some()));
    }
    (!answers.is_empty()).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let write =
        |verb: &str, prefix: Option<&str>, texts: &[(u32, &[u8])], numbers: &[(u32, u64)]| {
            let mut part = format!("{verb}/").into_bytes();
            prefix.inspect(|prefix| name(prefix).as_name().encode(&mut part));
            texts.iter().for_each(|&(kind, text)| part.put_element(kind, text));
            numbers.iter().for_each(|&(kind, number)| part.put_number(kind, number));
            part
        };
    let mut strategy = Vec::new();
    name("/localhost/nfd/strategy/asf/v=5/max-timeouts~2").as_name().encode(&mut strategy);
    let (prefix, face) = (Some("/a/b"), [(133, 2), (108, 4), (112, 4), (135, 9), (137, 1400)]);
    let register =
        write("rib/register", prefix, &[], &[(111, 65), (106, 3), (108, 3), (109, 9999)]);
    let commands = [
        write("rib/register", Some("/a"), &[], &[(105, 256)]),
        write("rib/unregister", prefix, &[], &[(111, 65)]),
        write("fib/add-nexthop", prefix, &[], &[(105, 256), (106, 7)]),
        write("fib/remove-nexthop", prefix, &[], &[(105, 256)]),
        write("faces/create", None, &[(114, b"udp4://192.0.2.1:6363")], &face),
        write("faces/create", None, &[(114, b"tcp6://[fe80::1%lo]:6363")], &[]),
        write(
            "faces/create",
            None,
            &[(114, b"ether://[02:00:00:00:00:01]"), (129, b"dev://e")],
            &[],
        ),
        write("faces/update", None, &[], &face),
        write("faces/destroy", None, &[], &[(105, 300)]),
        write("faces/query", None, &[(131, b"fd")], &[(105, 256)]),
        write("cs/config", None, &[], &[(131, 50), (108, 1), (112, 3)]),
        write("cs/erase", prefix, &[], &[(132, 5)]),
        write("strategy-choice/set", prefix, &[(107, &strategy)], &[]),
        write("strategy-choice/unset", prefix, &[], &[]),
        write("rib/register", Some(&format!("/{}", "n".repeat(4100))), &[], &[]),
    ];
    let lists = ["status/general", "faces/list", "faces/channels", "faces/events", "fib/list"];
    let lists = lists
        .into_iter()
        .chain(["rib/list", "cs/info", "strategy-choice/list"])
        .map(|it| InterestBuilder::new(name(&format!("/localhost/nfd/{it}")).as_name()).build());
    let remote = ["controller", "a"].map(|owner| {
        let mut argument = Vec::new();
        argument.put_nested(104, &name("/a").as_name());
        let name = name("/localhop/nfd/rib/register").with_generic(&argument);
        key(owner).sign_interest(InterestBuilder::new(name.as_name()), &[], 1)
    });
    let valid =
        b"\x6d\x01\x09\xfd\0\xfd\x26\xfd\0\xfe\x0f20200101T000000\xfd\0\xff\x0f99990101T000000";
    let told =
        DataBuilder::new(name("/a/32=PA/v=1/seg=0").as_name(), valid).content_type(5).build();
    let announce = [&b"rib/announce/"[..], &told].concat();
    let all =
        commands.into_iter().chain(lists).chain(command(&register)).chain(remote).chain([announce]);
    let answer = Response::refusal(403, "a gateway's answer").encode();
    all.map(|part| join([(0, &register), (1, &part), (0, &answer)])).collect()
}
