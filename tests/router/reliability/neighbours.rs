//! What else happens on a router's machine: other routers start, and links come and go.

use std::process::Command;
use std::time::Duration;

use aya::programs::Xdp;
use rustix::process::Signal;

use super::processes::{Footprint, assert_frames_are_free};
use super::{binary, launch};
use crate::support::*;

#[test]
fn a_second_router_on_an_interface_is_refused_whatever_their_modes() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let modes = ["xdp.mode = 'native'", "xdp.mode = 'socket'"];
    for first in modes {
        let mut router = launch(&rig.config(first), &rig.inside);
        for second in modes {
            let mut late =
                RouterProcess::spawn(&binary(), &rig.config(second), Some(&rig.inside)).unwrap();
            assert!(late.ready().is_err(), "{first}, then {second}");
            assert_eq!(late.child().wait().unwrap().code(), Some(2));
            assert!(late.log().contains("another router is using veth"), "{}", late.log());
            rig.consumer.fetch(&rig.producer, &format!("/{}", &second[12..18]));
        }
        // One that has been killed is in nobody's way.
        signal(router.pid(), Signal::KILL);
        router.child().wait().unwrap();
    }
}

#[test]
fn another_programs_xdp_is_left_in_place_and_the_router_can_run_beside_it() {
    needs_root!();
    let rig = Rig::new(Links::default());
    ip(&rig.inside, "link add name spare up type veth peer name far");
    let mut other = aya::Ebpf::load_file(format!("{ROOT}/ebpf/cairn-xdp.o")).unwrap();
    let program: &mut Xdp = other.program_mut("cairn_steer").unwrap().try_into().unwrap();
    program.load().unwrap();
    rig.inside.enter(|| program.attach("spare", Default::default())).unwrap().unwrap();
    let config = |keys: &str| rig.config(&format!("xdp.interfaces = ['spare']\n{keys}"));
    let mut refused = RouterProcess::spawn(&binary(), &config(""), Some(&rig.inside)).unwrap();
    assert_eq!(refused.child().wait().unwrap().code(), Some(2));
    assert!(refused.log().contains("another program has XDP on spare"), "{}", refused.log());
    let _router = launch(&config("xdp.mode = 'socket'"), &rig.inside);
    rig.consumer.fetch(&rig.producer, "/beside");
    assert!(ip(&rig.inside, "link show spare").contains("prog/xdp"));
}

#[test]
fn the_same_config_started_twice_leaves_the_first_router_its_sockets() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = launch(&rig.config(""), &rig.inside);
    let (before, connected) = (Footprint::of(&router), App::connect(&router));
    let mut second = Command::new(binary());
    second.arg("run").arg(router.path("router.toml"));
    assert_eq!(rig.inside.enter(|| second.output()).unwrap().unwrap().status.code(), Some(2));
    connected.fetch(&rig.producer, "/old");
    App::connect(&router).fetch(&rig.producer, "/new");
    rig.consumer.fetch(&rig.producer, "/link");
    drop(connected);
    before.assert_kept(&router, 2.0);
}

#[test]
fn a_link_that_is_made_again_and_again_under_load_leaves_nothing_behind() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let make = "link add name spare up type veth peer name far";
    ip(&rig.inside, make);
    let router = launch(&rig.config("xdp.interfaces = ['spare']"), &rig.inside);
    let (before, mut asked) = (Footprint::of(&router), 0);
    let mut is_served = || {
        asked += 1;
        let uri = format!("/{asked}");
        rig.consumer.put(&interest(&uri));
        while let Some(asked) = rig.producer.next_within(Duration::from_millis(5)) {
            rig.producer.answer(&asked, &data(&asked.name()));
        }
        let answers = std::iter::from_fn(|| rig.consumer.next_within(Duration::from_millis(5)));
        answers.inspect(|it| assert_eq!(it.packet, data(&it.name()))).count() > 0
    };
    // Each change may meet the data plane that the last one has started half-way.
    for _ in 0..5 {
        for change in ["link delete spare", make, "link set spare mtu 1400", "link set far up"] {
            ip(&rig.inside, change);
            is_served();
        }
    }
    eventually("all three links have their frames, and the others forward", || {
        let frames = router.client().status().ok()?.counters["frames"];
        (frames == 3 * (4096 + 256) && is_served()).then_some(())
    });
    assert_frames_are_free(&router);
    eventually("no descriptor is left over", || {
        (Footprint::of(&router).descriptors <= before.descriptors).then_some(())
    });
}
