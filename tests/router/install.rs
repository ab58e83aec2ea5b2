use std::path::Path;
use std::process::{Command, Output};
use std::time::Duration;

use cairn_admin::PlanStatus;
use cairn_trust::Key;
use cairn_wire::{DataBuilder, Packet};
use rustix::process::Signal;

use crate::sockets::{free_address, towards};
use crate::support::*;

/// Plans for `a` and `b`, where `a` has the demand and the origin, and `b` the only cache.
pub fn write_plan(folder: &Path, cache: u32) -> String {
    let scenario = format!(
        "[topology]\nfile = 'links.csv'\ncache = 0\ncaches = {{ b = {cache} }}\n\
         [content]\nobjects = 9\nchunks = 3\norigins = ['a']\norigin_cost = 50\n[demand]\nclients = ['a']"
    );
    std::fs::write(folder.join("links.csv"), "source,target,cost\na,b,1").unwrap();
    std::fs::write(folder.join("s.toml"), scenario).unwrap();
    let args = ["plan", "s.toml", "--algorithm", "apc", "--json"];
    let plan = printed(Command::new(CAIRN).current_dir(folder).args(args).output().unwrap());
    std::fs::write(folder.join("plan.json"), plan).unwrap();
    folder.join("plan.json").display().to_string()
}

/// Plays a producer whose even objects have versions, until `router` has pinned `chunks`.
fn fill(router: &RouterProcess, producer: &impl Host, chunks: u64) {
    eventually("the share is pinned", || {
        while let Some(asked) = producer.next_within(Duration::from_millis(20)) {
            let Packet::Interest(interest) = asked.parse() else { continue };
            let matches = |uri: &String| match interest.can_be_prefix() {
                true => uri.starts_with(&(asked.name() + "/")),
                false => *uri == asked.name(),
            };
            let mut all =
                (1..10).flat_map(|object| (0..3).map(move |segment| chunk(object, segment)));
            all.find(matches).inspect(|uri| producer.answer(&asked, &data(uri)));
        }
        let status = router.client().status().ok()?;
        (status.store.pinned == chunks && status.plan?.fetched == chunks).then_some(())
    });
}

fn chunk(object: u32, segment: u32) -> String {
    format!("/obj/{object}{}/seg={segment}", if object.is_multiple_of(2) { "/v=5" } else { "" })
}

#[test]
fn an_installed_plan_is_pinned_used_off_the_path_and_kept() {
    let ((producer, origin), [at_a, at_b]) = (udp_host(), [(); 2].map(|()| free_address()));
    let keys = |name, listen| {
        format!("name = '{name}'\nstore.strategy = 'none'\nlisten.udp = ['{listen}']\n")
    };
    let side = format!("[[face]]\nname = 'side'\nuri = 'udp://{at_b}'\npeer = true\n");
    let a = start(&(keys("a", at_a) + &side + &towards(format_args!("udp://{origin}"))), None);
    let uplink =
        towards(format_args!("udp://{at_a}")).replace("[[route]]", "peer = true\n[[route]]");
    let mut b = start(&(keys("b", at_b) + &Rig::workers(2) + &uplink), None);
    let plan = write_plan(&a.path(""), 6);
    for router in [&a, &b] {
        printed(command(router, &["install", &plan]));
    }
    eventually("a finds b", || {
        a.client().status().unwrap().plan?.unknown_neighbours.is_empty().then_some(())
    });
    let consumer = App::connect(&a);
    for life in 0..4 {
        let before = b.client().status().unwrap();
        match life {
            1 => signal(before.control_pid, Signal::KILL),
            2 => signal(before.dataplane_pid, Signal::KILL),
            3 => b.restart(CAIRN.as_ref(), None).unwrap(),
            _ => {}
        }
        fill(&b, &producer, 6);
        let hits = counter(&b, "hits");
        (0..6).for_each(|at| consumer.fetch_stored(&chunk(1 + at / 3, at % 3)));
        assert_eq!(counter(&b, "hits") - hits, 6);
    }
    consumer.fetch(&producer, &chunk(3, 0));
    printed(command(&b, &["install", &write_plan(&a.path(""), 3), "--wait", "20"]));
    fill(&b, &producer, 3);
}

#[test]
fn a_plan_that_does_not_fit_is_refused_and_the_old_one_stays() {
    let refusal = |output: Output| {
        assert_eq!(output.status.code(), Some(2), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    };
    let (router, stranger) =
        (start("name = 'b'\nstore.capacity = 3", None), start("name = 'c'", None));
    let plan = write_plan(&router.path(""), 3);
    assert_eq!(command(&router, &["install", &plan, "--wait", "0"]).status.code(), Some(1));
    assert!(refusal(command(&stranger, &["install", &plan])).contains("`c`"));
    let text = std::fs::read_to_string(&plan).unwrap();
    for damaged in [text[..text.len() / 2].into(), text.replace("/obj/1", "/obj/seg=x")] {
        std::fs::write(&plan, damaged).unwrap();
        assert!(refusal(command(&router, &["install", &plan])).contains("plan.json"));
    }
    assert!(
        refusal(command(&router, &["install", &write_plan(&router.path(""), 6)]))
            .contains("raise `capacity`")
    );
    assert_eq!(status(&router)["plan"]["chunks"], 3);
    let shrunk = command(&router, &["cache", "set", "--capacity", "2"]);
    assert!(String::from_utf8_lossy(&shrunk.stderr).contains("pins 3 chunks"), "{shrunk:?}");
    assert_eq!(status(&router)["store"]["capacity"], 3);
}

#[test]
fn a_share_that_does_not_fit_the_bytes_is_not_called_fetched() {
    let (producer, origin) = udp_host();
    let router = start(
        &format!(
            "name = 'b'\nstore.max_bytes = 1048576\n{}",
            towards(format_args!("udp://{origin}"))
        ),
        None,
    );
    let plan = router.path("large.json");
    std::fs::write(&plan, r#"{"placement": {"b": {"/large": 200}}}"#).unwrap();
    let mut install =
        Background::cairn(&router, &["install", plan.to_str().unwrap(), "--wait", "2"]);
    while install.0.try_wait().unwrap().is_none() {
        producer
            .next_within(Duration::from_millis(20))
            .inspect(|asked| producer.answer(asked, &data_of_len(&asked.name(), 8000)));
    }
    install.await_line("raise `max_bytes` under [store]");
}

#[test]
fn only_what_the_anchor_vouches_for_is_pinned_and_erasing_fetches_it_afresh() {
    let [key, forger] = [(); 2].map(|()| Key::new(name("/film"), None).unwrap());
    let ((producer, origin), keys) =
        (udp_host(), folder_with("a.cert", key.certificate().to_text()));
    let anchor = format!("name = 'b'\nfill.trust_anchors = [{:?}]\n", keys.path().join("a.cert"));
    let router = start(&(anchor + &towards(format_args!("udp://{origin}"))), None);
    let (plan, chunk) = (router.path("film.json"), name("/film/seg=0"));
    std::fs::write(&plan, r#"{"placement": {"b": {"/film": 1}}}"#).unwrap();
    printed(command(&router, &["install", plan.to_str().unwrap()]));
    let offer = |key: &Key, content: &[u8], until: fn(&PlanStatus) -> bool| {
        let packet = key.sign(DataBuilder::new(chunk.as_name(), content));
        eventually("the router has judged it", || {
            let asked = producer.next_within(Duration::from_millis(20));
            asked
                .filter(|it| !it.name().contains("KEY"))
                .inspect(|asked| producer.answer(asked, &packet));
            until(&router.client().status().unwrap().plan?).then_some(())
        });
        packet
    };
    offer(&forger, b"forged", |plan| plan.rejected > 0);
    assert_eq!(counter(&router, "pinned"), 0);
    let consumer = App::connect(&router);
    for content in [&b"first"[..], b"second"] {
        let packet = offer(&key, content, |plan| plan.fetched == 1);
        consumer.put(&interest("/film/seg=0"));
        assert_eq!(consumer.next().packet, packet);
        assert_eq!(json(command(&router, &["cache", "erase", "/film", "--json"]))["erased"], 1);
    }
}
