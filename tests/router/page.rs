//! The controller's page, in a real browser.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, TcpListener};
use std::time::Duration;

use serde_json::Value;

use crate::support::*;

/// In the order of their names, as the page has them.
const NAMES: [&str; 2] =
    ["</script><img src=x onerror=\"document.title='taken'\">", "__proto__ &amp; \u{202e}'${x}"];
const GLANCE: Duration = Duration::from_millis(2);
const OBJECT: &str = "/%3Cb%3E%22film";

/// Two peers over loopback, and the folder with their keys.
fn network() -> ([RouterProcess; 2], tempfile::TempDir) {
    let keys = tempfile::tempdir().unwrap();
    printed(cairn(&keys, &["key", "controller"]));
    let addresses = [udp_host(), udp_host()].map(|it| it.1);
    let routers = [0, 1].map(|at| {
        let [anchor, key] = ["controller.cert", &format!("{at}.key")].map(|it| keys.path().join(it));
        printed(cairn(&keys, &["key", "router", NAMES[at], "--output", key.to_str().unwrap()]));
        let (name, own, other) = (Value::from(NAMES[at]), addresses[at], addresses[1 - at]);
        let config = format!(
            "name = {name}\ncontrol = {{ anchor = {anchor:?}, key = {key:?} }}\nlisten.udp = ['{own}']\n\
             [[face]]\nuri = 'udp://{other}'\npeer = true"
        );
        start(&config, None)
    });
    (routers, keys)
}

#[test]
fn the_page_follows_the_network_by_itself_and_names_stay_text() {
    let browser = Browser::start();
    let ([edge, mut origin], keys) = network();
    let key = keys.path().join("controller.key");
    let args = ["controller", "--period", "1", "--http", "0", "--key", key.to_str().unwrap()];
    let (mut controller, mut line) = (Background::cairn(&edge, &args), String::new());
    BufReader::new(controller.0.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
    let url = line.trim().strip_prefix("the page is at ").unwrap();
    assert!(url.starts_with("http://127.0.0.1:"), "{url}");
    let (consumer, producer) = (App::connect(&edge), App::connect(&origin));
    assert_eq!(producer.order("rib/register", OBJECT), 200);
    await_route(&edge, OBJECT);

    browser.open(url);
    let shows = |selector: &str, expected: &[&str]| {
        eventually(selector, || (browser.texts(selector) == expected).then_some(()));
    };
    shows("#marks title", &NAMES);
    shows("#marks .origin", &NAMES[1..]);
    assert_eq!(browser.texts("#objects td"), [""; 0]);

    // Names without a segment are never planned, so all of these cross the link.
    let (mut serial, size) = (0, 8000);
    let mut fetch = |uri: Option<&str>| {
        serial += 1;
        let uri = uri.map_or(format!("{OBJECT}/{serial}"), String::from);
        consumer.put(&interest(&uri));
        eventually("an answer comes", || {
            let asked = producer.next_within(GLANCE);
            asked.inspect(|it| producer.answer(it, &data_of_len(&it.name(), size)));
            consumer.next_within(GLANCE)
        });
    };
    let link = || browser.evaluate("fetch('state.json').then(it => it.json())")["links"][0].take();
    eventually("the link shows its load", || {
        (0..20).for_each(|_| fetch(None));
        let [forth, back] = [0, 1].map(|way| link()["bits_per_s"][way].as_f64().unwrap_or(0.0));
        let cell = browser.texts("#links td").pop().unwrap();
        (back > 5.0 * forth && (cell.ends_with(" kbit/s") || cell.ends_with(" Mbit/s")))
            .then_some(())
    });
    let sent = || origin.client().status().unwrap().faces[0].sent.bytes;
    let least = sent();
    let shown =
        eventually("all is counted", || link()["bytes"][1].as_u64().filter(|&it| it >= least));
    assert!(shown <= sent());

    eventually("the object is placed", || {
        fetch(Some(&format!("{OBJECT}/seg=0")));
        (browser.texts("#objects td:first-child") == [OBJECT]).then_some(())
    });
    browser.click("#objects td");
    shows("#chosen", &[OBJECT]);
    eventually("its holders stand out", || {
        let statuses = [&edge, &origin].map(|it| it.client().status().unwrap()).into_iter();
        let holders = statuses.filter(|it| it.plan.as_ref().is_some_and(|plan| plan.chunks > 0));
        let holders = Vec::from_iter(holders.map(|it| it.name));
        (browser.texts("#marks :not(.faint) > title") == holders).then_some(())
    });
    browser.write("#search", "<IMG");
    browser.click("#routers td");
    shows("#chosen", &NAMES[..1]);
    shows("#routers td:first-child", &NAMES[..1]);
    assert_eq!(browser.texts("title")[0], "Cairn controller");
    assert_eq!(browser.texts("img, script, b").len(), 2);
    assert_eq!(browser.complaints(), [""; 0]);

    origin.ask_to_stop();
    shows("#marks .lost", &NAMES[1..]);
    shows("#routers-up, #links-up, #status", &["Live", "1 of 2", "0 of 1"]);
    drop(edge);
    shows("#status", &["Out of date: the controller is waiting for its router"]);
    drop(controller);
    shows(".stale #status", &["Out of date: the controller does not answer"]);
}

#[test]
fn a_page_that_cannot_be_served_is_refused() {
    let (router, keys) = (start("", None), tempfile::tempdir().unwrap());
    printed(cairn(&keys, &["key", "controller"]));
    let (key, taken) =
        (keys.path().join("controller.key"), TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
    for (address, why) in
        [(&*taken.local_addr().unwrap().to_string(), "another address"), ("web", "write a port")]
    {
        let output =
            command(&router, &["controller", "--key", key.to_str().unwrap(), "--http", address]);
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(why), "{output:?}");
    }
}
