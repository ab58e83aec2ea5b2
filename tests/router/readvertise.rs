//! Trust schemas, and routes that are passed on to a gateway and to NLSR.

use std::time::SystemTime;

use cairn_admin::{Parameters, Response};
use cairn_trust::{Key, sign_command};
use cairn_wire::tlv::{Encode, Sink};
use cairn_wire::{DataBuilder, InterestBuilder, Nonce, Packet};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::sockets::{free_address, towards};
use crate::support::*;

/// The rules of a testbed hub, with the anchor beside them.
pub const HUB_SCHEMA: &str = r#"
rule
{
  id "commands"
  for interest
  filter { type name regex ^<localhop><nfd><rib>[<register><unregister>]<>{1,3}$ }
  checker { type customized sig-type ecdsa-sha256 key-locator { type name regex ^<>*<KEY><>{1,3}$ } }
}
rule
{
  id "certificates"
  for data
  filter { type name regex ^<>*<KEY><>{3}$ }
  checker
  {
    type customized
    key-locator
    {
      type name
      hyper-relation { k-regex ^(<>*)<KEY><>{1,3}$ k-expand \\1 h-relation is-prefix-of p-regex ^(<>*)$ p-expand \\1 }
    }
  }
}
trust-anchor { type file file-name root.cert }
"#;

/// A folder with `hub.conf`, its anchor for `/ndn`, and keys that this has issued.
fn keys(identities: &[&str]) -> TempDir {
    let (folder, root) =
        (folder_with("hub.conf", HUB_SCHEMA), Key::new(name("/ndn"), None).unwrap());
    std::fs::write(folder.path().join("root.cert"), root.certificate().to_text()).unwrap();
    for (at, identity) in identities.iter().enumerate() {
        let key = Key::new(name(identity), Some(&root)).unwrap();
        std::fs::write(folder.path().join(format!("{at}.key")), key.to_text()).unwrap();
    }
    folder
}

/// The prefix and cost of each route of origin `client`.
pub fn client_routes(router: &RouterProcess) -> Vec<(String, u64)> {
    let routes = router.client().routes().unwrap().routes.into_iter();
    Vec::from_iter(routes.filter(|it| it.origin == Some(65)).map(|it| (it.prefix, it.cost)))
}

/// Answers NLSR's next command, and returns its verb and prefix.
fn answer_as_nlsr(nlsr: &App, code: u64) -> String {
    let frame = nlsr.next();
    let Packet::Interest(asked) = frame.parse() else { panic!("{frame:?}") };
    let words = Vec::from_iter(asked.name().components().map(|it| it.value()));
    nlsr.put(&DataBuilder::new(asked.name(), &Response::refusal(code, "").encode()).build());
    format!(
        "{} {}",
        String::from_utf8_lossy(words[3]),
        Parameters::decode(words[4]).unwrap().name.unwrap().0
    )
}

#[test]
fn a_producers_prefix_reaches_the_gateway_and_nlsr_and_leaves_with_it() {
    let (folder, address) = (keys(&["/ndn/ann", "/ndn/ann/phone", "/elsewhere"]), free_address());
    let file = |name: &str| folder.path().join(name);
    let gateway = start(
        &format!(
            "listen.udp = ['{address}']\nmanagement.localhop_security = {:?}\nreadvertise.nlsr = true",
            file("hub.conf")
        ),
        None,
    );
    let route = towards(format_args!("udp://{address}")).replace("'/'", "'/localhop/nfd'");
    let host = start(
        &format!("readvertise.keys = {:?}\n{route}", ["0.key", "1.key", "2.key"].map(file)),
        None,
    );
    let (nlsr, producer) = (App::connect(&gateway), App::connect(&host));
    assert_eq!(nlsr.order("rib/register", "/localhost/nlsr"), 200);
    for prefix in ["/elsewhere/x", "/ndn/bob", "/ndn/ann/phone/chat"] {
        assert_eq!(producer.order("rib/register", prefix), 200);
    }
    assert_eq!([answer_as_nlsr(&nlsr, 500), answer_as_nlsr(&nlsr, 200)], ["register /ndn/ann"; 2]);
    assert_eq!(client_routes(&gateway), [("/ndn/ann".into(), 15)]);
    App::connect(&gateway).fetch(&producer, "/ndn/ann/phone/chat/1");
    assert!(host.log().contains("the gateway has not taken a prefix"), "{}", host.log());
    drop(nlsr);
    let nlsr = App::connect(&gateway);
    assert_eq!(nlsr.order("rib/register", "/localhost/nlsr"), 200);
    assert_eq!(answer_as_nlsr(&nlsr, 200), "register /ndn/ann");
    signal(gateway.client().status().unwrap().control_pid, Signal::KILL);
    assert_eq!(answer_as_nlsr(&nlsr, 200), "register /ndn/ann");
    drop(producer);
    assert_eq!(answer_as_nlsr(&nlsr, 200), "unregister /ndn/ann");
    assert_eq!(client_routes(&gateway), []);
}

#[test]
fn a_gateway_that_has_lost_its_routes_gets_them_again() {
    let (folder, address) = (keys(&["/ndn/ann"]), free_address());
    let gateway = start(
        &format!(
            "listen.udp = ['{address}']\nmanagement.localhop_security = 'trust-anchor {{ type any }}'"
        ),
        None,
    );
    let route = towards(format_args!("udp://{address}")).replace("'/'", "'/localhop/nfd'");
    let host = start(
        &format!(
            "[readvertise]\nkeys = [{:?}]\nrefresh_s = 0.2\ncost = 3\n{route}",
            folder.path().join("0.key")
        ),
        None,
    );
    let producer = App::connect(&host);
    assert_eq!(producer.order("rib/register", "/ndn/ann"), 200);
    for _ in 0..2 {
        await_route(&gateway, "/ndn/ann");
        assert_eq!(client_routes(&gateway), [("/ndn/ann".into(), 3)]);
        let face = gateway.client().routes().unwrap().routes[0].face_id.to_string();
        printed(command(&gateway, &["face", "remove", &face]));
    }
    await_route(&gateway, "/ndn/ann");
    let face = host
        .client()
        .status()
        .unwrap()
        .faces
        .into_iter()
        .find(|it| it.uri.starts_with("udp"))
        .unwrap()
        .id
        .to_string();
    printed(command(&host, &["route", "remove", "/localhop/nfd", &face]));
    drop(producer);
    std::thread::sleep(std::time::Duration::from_millis(300));
    printed(command(&host, &["route", "add", "/localhop/nfd", &face]));
    eventually("it is withdrawn", || client_routes(&gateway).is_empty().then_some(()));
}

#[test]
fn a_schema_decides_who_may_register_on_this_host_and_can_be_reloaded() {
    let [ann, bob] = ["/ann", "/bob"].map(|identity| Key::new(name(identity), None).unwrap());
    let folder = folder_with("ann.cert", ann.certificate().to_text());
    std::fs::write(folder.path().join("bob.cert"), bob.certificate().to_text()).unwrap();
    let schema = format!(
        "rule {{ id one for interest checker {{ type customized key-locator {{ type name name /ann relation equal }} }} }}
        trust-anchor {{ type dir dir {} }}",
        folder.path().display()
    );
    let router =
        start(&format!("[management]\nusers = []\nlocalhost_security = '''{schema}'''"), None);
    let (app, mut time_ms) =
        (App::connect(&router), SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64);
    let mut register = |key: Option<&Key>, step: u64| {
        let [mut prefix, mut parameters] = [const { Vec::new() }; 2];
        name("/p").as_name().encode(&mut prefix);
        parameters.put_element(104, &prefix);
        let command = name("/localhost/nfd/rib/register").with_generic(&parameters);
        time_ms += step;
        app.put(&sign_command(
            key,
            InterestBuilder::new(command.as_name()).nonce(Nonce(1)),
            time_ms,
        ));
        status_code(&app.next())
    };
    let impostor = Key::new(name("/ann"), Some(&bob)).unwrap();
    assert_eq!(
        [
            register(Some(&ann), 1),
            register(Some(&ann), 0),
            register(Some(&bob), 1),
            register(None, 1)
        ],
        [200, 403, 403, 403]
    );
    let file = std::fs::read_to_string(router.path("router.toml")).unwrap();
    std::fs::write(router.path("router.toml"), file.replace("name /ann", "name /bob")).unwrap();
    printed(command(&router, &["reload"]));
    assert_eq!([register(Some(&impostor), 1), register(Some(&bob), 1)], [403, 200]);
}
