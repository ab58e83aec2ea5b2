//! The controller's page, in a real browser.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::*;

/// In the order of their names, as the page has them.
const NAMES: [&str; 2] =
    ["</script><img src=x onerror=\"document.title='taken'\">", "__proto__ &amp; \u{202e}'${x}"];
const GLANCE: Duration = Duration::from_millis(2);
const OBJECT: &str = "/%3Cb%3E%22film";

/// Two peers over loopback, and the folder with their keys.
pub fn network() -> ([RouterProcess; 2], tempfile::TempDir) {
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

/// A controller for [`network`], and the address of its page.
pub fn controller(
    router: &RouterProcess,
    keys: &tempfile::TempDir,
    http: &str,
) -> (Background, SocketAddr) {
    let key = keys.path().join("controller.key");
    let args = ["controller", "--period", "1", "--http", http, "--key", key.to_str().unwrap()];
    let (mut controller, mut line) = (Background::cairn(router, &args), String::new());
    BufReader::new(controller.0.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
    let address = line.trim().strip_prefix("the page is at http://").unwrap();
    (controller, address.trim_end_matches('/').parse().unwrap())
}

fn await_texts(browser: &Browser, selector: &str, expected: &[&str]) {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let shown = browser.texts(selector);
        if shown == expected {
            return;
        }
        assert!(Instant::now() < deadline, "{selector} shows {shown:?}, and not {expected:?}");
        std::thread::sleep(10 * GLANCE);
    }
}

#[test]
fn the_page_follows_the_network_by_itself_and_names_stay_text() {
    let browser = Browser::start();
    let ([edge, mut origin], keys) = network();
    let (controller, address) = controller(&edge, &keys, "0");
    assert_eq!(address.ip(), Ipv4Addr::LOCALHOST);
    let (consumer, producer) = (App::connect(&edge), App::connect(&origin));
    assert_eq!(producer.order("rib/register", OBJECT), 200);
    await_route(&edge, OBJECT);

    browser.open(&format!("http://{address}/"));
    let shows = |selector, expected: &[&str]| await_texts(&browser, selector, expected);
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
fn all_that_a_router_holds_is_listed_and_a_lost_router_stays_marked_over_a_restart() {
    let (browser, objects) = (Browser::start(), 620);
    let text = "topology = { file = 'links.csv', cache = 0, caches = { edge = 700 } }
        content = { objects = 1000, origins = ['root'], origin_cost = 50 }
        demand.clients = ['edge']";
    let mut lab = controlled_lab("edge,root\nroot,far", text);
    let [edge, far] = ["edge", "far"].map(|it| lab.scenario().topology().find(it).unwrap());
    let names = Vec::from_iter((1..=objects).map(|at| format!("/obj/{at}")));
    let requests =
        names.iter().cycle().take(8 * objects).map(|it| (edge, name(&format!("{it}/seg=0"))));
    lab.consumers().fetch(requests, Some(4000.0)).unwrap();
    let address = crate::sockets::free_address().to_string();
    let args = ["--period", "1", "--algorithm", "lpc", "--http", &address];
    lab.start_controller(&args).unwrap();
    let shows = |selector, expected: &[&str]| await_texts(&browser, selector, expected);
    eventually("it serves", || http_get(page_address(&lab)?, "/state.json"));

    browser.open(&format!("http://{address}/#router=edge"));
    shows("#chosen, #objects-note", &["edge", "500 of 620"]);
    browser.click("#objects + .more");
    shows("#objects td:first-child", &Vec::from_iter(names.iter().map(String::as_str)));
    assert_eq!(lab.router(edge).client().status().unwrap().plan.unwrap().chunks, objects as u64);
    browser.write("#search", "/obj/61");
    let found = names.iter().map(String::as_str).filter(|it| it.starts_with("/obj/61"));
    shows("#objects td:first-child", &Vec::from_iter(found));
    browser.click("#objects tbody tr:last-child");
    shows("#chosen, #routers td:first-child", &["/obj/619", "edge"]);
    browser.click("#clear");

    lab.kill(far).unwrap();
    let marked = || {
        shows("#marks .lost, #routers .lost td:first-child", &["far", "far"]);
        shows(
            "#status, #routers-up, #links-up, #links .lost td:nth-child(2)",
            &["Live", "2 of 3", "1 of 2", "lost"],
        );
    };
    marked();
    lab.kill_controller();
    eventually("its age shows", || browser.texts("#age")[0].ends_with(" s old.").then_some(()));
    shows(".stale #status", &["Out of date: the controller does not answer"]);
    lab.start_controller(&args).unwrap();
    marked();
    shows("#age, #objects-note", &["", "620"]);
    lab.restart(far).unwrap();
    shows("#routers-up, #links-up, .lost:not(.key)", &["3", "2"]);
}

/// Has the page see a grid of 1,000 routers, whose hit rates move by `step` with each answer.
const GRID: &str = "fetch('state.json?count=0').then(it => it.json()).then(real => {
    const all = [...Array(1000).keys()];
    Object.assign(window, { answers: 0, step: 0 });
    window.fetch = async () => {
        answers += 1;
        const savings = at => ({ hit_rate: (at * 7 + answers * step) % 1000 / 1000 });
        const routers = all.map(at => ({ ...real.routers[0], name: `r${at}`, savings: savings(at) }));
        const links = all.flatMap(at => [at + 1, at + 40].filter(it => it < 1000).map(
            next => ({ ...real.links[0], ends: [at, next], bits_per_s: [at * answers, next] })));
        return Response.json({ ...real, routers, links, places: all.map(at => [at % 40 * 9, at / 4]) });
    };
})";

#[test]
fn among_a_thousand_routers_rows_stay_still_and_a_phone_can_scroll() {
    let (browser, ([edge, _origin], keys)) = (Browser::start(), network());
    let (_controller, address) = controller(&edge, &keys, "0");
    browser.open(&format!("http://{address}/"));
    let shows = |selector, expected: &[&str]| await_texts(&browser, selector, expected);
    shows("#links-up", &["1"]);
    // It may have asked before the controller had a map.
    browser.complaints();
    browser.evaluate(GRID);
    shows("#routers-note", &["1,000"]);
    let column = |at| browser.texts(&format!("#routers td:nth-child({at})"));
    let after_two_answers = || {
        let first = browser.evaluate("answers").as_u64().unwrap();
        eventually("it polls", || {
            (browser.evaluate("answers").as_u64()? > first + 2).then_some(())
        });
        column(1)
    };
    browser.click("#routers th:nth-child(2) button");
    assert_eq!([&column(2)[0], &column(2)[999]], ["99.9%", "0.0%"]);
    browser.evaluate("step = 131");

    // The pointer is over the table, and then only the keyboard is in it.
    let (order, rates) = (column(1), column(2));
    assert!(after_two_answers() == order && column(2) != rates);
    browser.click("#routers tbody tr:nth-child(3)");
    shows("#chosen", &[&order[2]]);
    assert_eq!(browser.evaluate("location.hash"), format!("#router={}", order[2]));
    browser.devtools("Input.dispatchMouseEvent", json!({ "type": "mouseMoved", "x": 5, "y": 5 }));
    assert!(after_two_answers() == order);
    // Down, down and Enter.
    browser.press("\u{e015}\u{e015}\u{e007}");
    shows("#chosen", &[&order[4]]);
    browser.evaluate("history.back()");
    shows("#chosen", &[&order[2]]);
    browser.click("h1");
    assert!(after_two_answers() != order);
    browser.write("#search", "r987");
    shows("#routers td:first-child, #labels text", &["r987", "r987"]);

    let phone = json!({ "width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": true });
    browser.devtools("Emulation.setDeviceMetricsOverride", phone);
    browser.devtools("Emulation.setTouchEmulationEnabled", json!({ "enabled": true }));
    let sizes = "[document.documentElement.scrollWidth, scrollY, document.elementFromPoint(200, 600).closest('svg').id]";
    assert_eq!(browser.evaluate(sizes), json!([390, 0, "map"]));
    for (step, y) in [("Start", 600), ("Move", 550), ("Move", 450), ("Move", 350)] {
        let touch =
            json!({ "type": format!("touch{step}"), "touchPoints": [{ "x": 200, "y": y }] });
        browser.devtools("Input.dispatchTouchEvent", touch);
    }
    eventually("the page scrolls", || {
        (browser.evaluate("scrollY").as_f64()? > 100.0).then_some(())
    });
    assert_eq!(browser.complaints(), [""; 0]);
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
