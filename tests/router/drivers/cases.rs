//! What is tried on each machine. Routers have default settings, but for their faces.

use std::io::Write;
use std::process::Command;
use std::time::{Duration, Instant};

use cairn_wire::ethernet::Mac;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::net::{AddressFamily, RecvFlags, SocketType, ipproto, recv, socket};
use serde_json::Value;

use super::bed::{BURST, Bed, LARGE_BURST, Machine, face, host};
use super::guest::{Nic, guest_mac, in_time, tap_mac};
use crate::support::{self, Background, Endpoint, Host, UdpHost, interest, ip, printed};

const TWO_WORKERS: &str = "workers.cpus = [0, 1]\n";

impl Machine {
    /// igb has zero-copy from Linux 6.14, and virtio-net from 6.13.
    fn best_mode(self) -> &'static str {
        if self.kernel == "6.18" && !self.adds_queues() { "xdp-zerocopy" } else { "xdp-native" }
    }

    /// A guest has two CPUs, so virtio-net uses two of four queues, and adds the others for XDP.
    fn adds_queues(self) -> bool {
        self.nic == Nic::Virtio { queues: 4 }
    }

    /// AF_XDP has multi-buffer from Linux 6.6, and igb's XDP has none.
    fn jumbo_mode(self) -> &'static str {
        match (self.kernel, self.nic) {
            ("6.18", Nic::Igb) => "xdp-generic",
            ("6.18", _) => "xdp-native",
            _ => "socket",
        }
    }
}

fn down(interface: &str) -> String {
    face("down", 0, interface)
}

pub fn short(bed: Bed) {
    bed.start(&down("eth0"));
    bed.expect_mode("default", "xdp-zerocopy");
    bed.check_traffic();
    bed.check_pings("10.0.0.2");
}

/// One worker and two, UDP, a data plane that stands still, and one that dies.
pub fn plain(bed: Bed) {
    for (setting, workers) in [("one worker", ""), ("two workers", TWO_WORKERS)] {
        let keys = format!("{workers}listen.udp = [\"0.0.0.0:6363\"]\n{}", down("eth0"));
        bed.configure(&keys);
        let forecast = doctors_mode(&bed);
        bed.start(&keys);
        bed.expect_mode(setting, bed.machine.best_mode());
        assert!(forecast.is_null() || forecast == bed.machine.best_mode(), "{forecast}");
        bed.check_traffic();
        bed.check_pings("10.0.0.2");
        check_udp(&bed);
        let dataplane = &bed.status()["dataplane_pid"];
        bed.guest.run(&format!("kill -STOP {dataplane}"));
        // More than there are frames, and none gets an answer.
        for _ in 0..6000 / BURST {
            (0..BURST).for_each(|_| bed.consumer.put(&[0xff; 100]));
            std::thread::sleep(Duration::from_millis(50));
        }
        bed.check_pings("10.0.0.2");
        bed.guest.run(&format!("kill -CONT {dataplane}"));
        // The NIC's own ring drops some, which no counter of the router sees.
        in_time("those that reached XDP are counted", || {
            (bed.counter("drop_malformed") + bed.counter("drop_receive_full") > 1000).then_some(())
        });
        bed.await_path();
        bed.check_traffic();
        bed.guest.run(&format!("kill -KILL {dataplane}"));
        bed.await_path();
        bed.expect_mode("after a kill", bed.machine.best_mode());
        bed.check_traffic();
        bed.stop();
        bed.check_pings("10.0.0.2");
    }
}

/// It is null where the kernel does not tell.
fn doctors_mode(bed: &Bed) -> Value {
    let all: Value = serde_json::from_str(&bed.guest.run("cairn doctor /r.toml --json")).unwrap();
    all["findings"].as_array().unwrap().iter().find(|it| it["check"] == "mode").unwrap()["mode"]
        .clone()
}

/// The NIC spreads these flows over its queues.
fn check_udp(bed: &Bed) {
    for port in 7000..7008 {
        let consumer =
            bed.guest.outside.enter(|| UdpHost::bind(([10, 0, 0, 2], port).into())).unwrap();
        consumer.0.connect("10.0.0.1:6363").unwrap();
        bed.await_path_of(&consumer);
        [40, 1400, 8000].into_iter().for_each(|size| _ = bed.exchange(&consumer, 10, size));
    }
    let status = bed.status();
    let mode = if bed.machine.kernel == "5.10" { "socket" } else { bed.machine.best_mode() };
    let faces = status["faces"].as_array().unwrap().iter();
    let on_udp = faces.filter(|face| face["uri"].as_str().unwrap().starts_with("udp"));
    assert_eq!(Vec::from_iter(on_udp.map(|face| &face["io"])), [mode; 8]);
}

/// The carrier, the queues, the MTU and the driver itself change under a running router.
pub fn changes(mut bed: Bed) {
    let (keys, best) = (format!("{TWO_WORKERS}{}", down("eth0")), bed.machine.best_mode());
    let recovers = |bed: &Bed, setting: &str, mode: &str| {
        // The router looks at the queues once a second.
        std::thread::sleep(Duration::from_secs(2));
        bed.await_path();
        bed.check_pings("10.0.0.2");
        bed.await_path();
        bed.expect_mode(setting, mode);
        bed.check_traffic();
    };
    bed.guest.run("ethtool -L eth0 combined 1");
    bed.start(&keys);
    bed.guest.set_cable(0, false);
    in_time("the face is down", || (bed.face_status("down")["up"] == false).then_some(()));
    bed.guest.set_cable(0, true);
    recovers(&bed, "after a pulled cable", best);
    // virtio-net refuses while any XDP program is attached.
    let (is_changed, complaint) = bed.guest.attempt("ethtool -L eth0 combined 2");
    assert_eq!(is_changed, bed.machine.nic == Nic::Igb, "{complaint}");
    recovers(&bed, "with more queues", best);
    bed.guest.run("ip link set eth0 down; ip link set eth0 up");
    recovers(&bed, "after down and up", best);
    if bed.machine.nic == Nic::Igb {
        bed.guest.run("ethtool -r eth0");
        recovers(&bed, "after a reset", best);
    }
    // The kernel never finishes removing a virtio-net that still has the queues it added for XDP.
    if !bed.machine.adds_queues() {
        let driver = format!("/sys/bus/*/drivers/{}", bed.machine.nic.driver());
        bed.guest.run(&format!(
        "slot=$(basename $(readlink /sys/class/net/eth0/device)); cd {driver} && echo $slot >unbind && \
         echo $slot >bind; cd /; ip link set eth0 up && ip address add 10.0.0.1/24 dev eth0"
    ));
        recovers(&bed, "after the driver was bound again", best);
    }
    for (mtu, mode) in [(1400, best), (3000, best), (9000, bed.machine.jumbo_mode())] {
        // While it runs a program, a driver may refuse an MTU beyond the buffers that it has.
        if !bed.set_mtu(mtu) {
            assert!(mtu > 1500);
            bed.stop();
            assert!(bed.set_mtu(mtu));
            bed.start(&keys);
        }
        recovers(&bed, &format!("MTU {mtu}"), mode);
    }
    assert_eq!(bed.exchange(&bed.consumer, LARGE_BURST, 8000), 1);
    assert!(bed.set_mtu(1500));
    recovers(&bed, "MTU 1500 again", best);
}

pub fn bond_bridge_and_vlan(mut bed: Bed) {
    bed.guest.run(
        "load bonding; load bridge; load 8021q; ip link delete bond0; ip address flush dev eth0",
    );
    vlan(&mut bed);
    bridge_port(&bed);
    bond(&mut bed);
}

fn vlan(bed: &mut Bed) {
    let offloads =
        |bed: &Bed| bed.guest.run("ethtool -k eth0 | grep vlan; cat /sys/class/net/eth0/flags");
    let before = offloads(bed);
    bed.consumer = host(&bed.guest, 0, 0, Some(7));
    bed.start(&format!("{}vlan = 7\n", down("eth0")));
    bed.expect_mode("a face with a VLAN", bed.machine.best_mode());
    bed.check_traffic();
    let strays = bed.counter("drop_no_face");
    [None, Some(8)]
        .into_iter()
        .for_each(|vlan| host(&bed.guest, 0, 0, vlan).put(&interest("/object/0")));
    in_time("other VLANs are told apart", || {
        (bed.counter("drop_no_face") == strays + 2).then_some(())
    });
    bed.stop();
    in_time("the NIC is as it was", || (offloads(bed) == before).then_some(()));
    // The router has the NIC and a VLAN device on it.
    bed.guest.run("ip link add link eth0 name eth0.7 up type vlan id 7");
    bed.start(&format!("{}{}", down("eth0.7"), face("untagged", 0, "eth0")));
    bed.expect_mode("a VLAN device", "xdp-generic");
    bed.check_traffic();
    assert_eq!(bed.counter("drop_no_face"), 0, "the NIC's port reads the VLAN device's frames");
    bed.consumer = host(&bed.guest, 0, 0, None);
    assert_eq!(bed.face_status("untagged")["io"], bed.machine.best_mode());
    bed.check_traffic();
    bed.stop();
    bed.guest.run("ip link delete eth0.7");
}

/// The router takes its own frames, and the bridge still passes on those of the host behind it.
fn bridge_port(bed: &Bed) {
    bed.guest.run(
        "ip link add br0 up type bridge && ip link set eth0 master br0 && ip link set eth2 master br0 \
         && ip address add 10.0.0.1/24 dev br0",
    );
    bed.start(&down("eth0"));
    bed.expect_mode("a bridge's port", bed.machine.best_mode());
    bed.check_traffic();
    bed.check_pings("10.0.0.2");
    let behind = host(&bed.guest, 2, 2, None);
    for destination in [tap_mac(2), Mac([1, 0, 0x5e, 0, 0x17, 0xaa])] {
        let (mut sender, packet) = (host(&bed.guest, 0, 0, None), interest("/localhost/transit"));
        if let Endpoint::Ethernet(_, header) = &mut sender {
            header.destination = destination;
        }
        sender.put(&packet);
        assert_eq!(behind.next().packet, packet);
    }
    in_time("the router has the multicast too", || (bed.counter("drop_scope") == 1).then_some(()));
    bed.stop();
    bed.guest.run(&format!("ip link set br0 address {}", guest_mac(0)));
    bed.start(&down("br0"));
    bed.expect_mode("a bridge", "xdp-generic");
    bed.check_traffic();
    bed.stop();
    bed.guest.run("ip link delete br0");
}

fn bond(bed: &mut Bed) {
    bed.guest.run(&format!(
        "ip link add bond0 address {} type bond mode active-backup miimon 100 && \
         for nic in eth0 eth2; do ip link set $nic down && ip link set $nic master bond0; done && \
         ip link set bond0 type bond primary eth0 && \
         ip link set bond0 up && ip address add 10.0.0.1/24 dev bond0",
        guest_mac(0)
    ));
    bed.start(&format!("{TWO_WORKERS}{}", down("bond0")));
    bed.expect_mode("a bond", "xdp-generic");
    bed.check_traffic();
    bed.check_pings("10.0.0.2");
    bed.guest.set_cable(0, false);
    bed.consumer = host(&bed.guest, 2, 0, None);
    if let Endpoint::Ethernet(_, header) = &mut bed.consumer {
        header.source = tap_mac(0);
    }
    bed.await_path();
    bed.check_traffic();
    bed.stop();
    // No tag reaches XDP on a bond, so a tagged face has to do without it, and says so.
    if let Endpoint::Ethernet(_, header) = &mut bed.consumer {
        header.vlan = Some(7);
    }
    bed.start(&format!("{}vlan = 7\n", down("bond0")));
    bed.expect_mode("a face with a VLAN on a bond", "socket");
    bed.check_traffic();
    bed.stop();
    bed.guest.run("ip link add link bond0 name bond0.7 up type vlan id 7");
    bed.start(&down("bond0.7"));
    bed.expect_mode("a VLAN device on a bond", "xdp-generic");
    bed.check_traffic();
}

/// Before Linux 5.11, BPF maps count as locked memory even for root.
pub fn locked_memory(bed: Bed) {
    bed.guest.run("ulimit -l 64");
    bed.start(&down("eth0"));
    bed.expect_mode("`ulimit -l 64`", "xdp-native");
    assert!(!bed.guest.run("cairn doctor /r.toml").contains("does not fit"));
}

/// A UDP face's Interests leave as ESP for as long as a policy asks for it.
pub fn ipsec(bed: Bed) {
    let open = || socket(AddressFamily::INET, SocketType::RAW, Some(ipproto::ESP));
    let esp = bed.guest.outside.enter(open).unwrap().unwrap();
    let producer = bed.guest.outside.enter(|| UdpHost::bind(([10, 0, 1, 2], 6363).into())).unwrap();
    let up = "[[face]]\nname = \"up\"\nuri = \"udp://10.0.1.2:6363\"\ninterface = \"eth1\"\n";
    bed.start_only(&format!("{}{up}[[route]]\nprefix = \"/\"\nface = \"up\"\n", down("eth0")));
    let mut names = (0..).map(|at| interest(&format!("/secret/{at}")));
    let mut is_in_the_clear = || {
        bed.consumer.put(&names.next().unwrap());
        producer.take(Duration::from_millis(500)).is_some()
    };
    in_time("UDP is on XDP", || {
        (is_in_the_clear() && bed.face_status("up")["io"] == "xdp-zerocopy").then_some(())
    });
    let ends = "src 10.0.1.1 dst 10.0.1.2";
    bed.guest.run(&format!(
        "load esp4; load authenc; load crypto_null; ip xfrm state add {ends} proto esp spi 7 enc cipher_null '' \
         auth digest_null '' && ip xfrm policy add {ends} dir out tmpl proto esp"
    ));
    in_time("the face is the kernel's", || (bed.face_status("up")["io"] == "socket").then_some(()));
    while producer.take(Duration::from_millis(100)).is_some() {}
    for _ in 0..5 {
        assert!(!is_in_the_clear());
        in_time("ESP comes", || recv(&esp, &mut [0; 200], RecvFlags::DONTWAIT).ok());
    }
}

/// Each start binds the queue anew, which resets it.
pub fn many_starts(bed: Bed) {
    for _ in 0..30 {
        bed.start(&down("eth0"));
        bed.exchange(&bed.consumer, 100, 1024);
        assert_eq!(bed.face_status("down")["io"], bed.machine.best_mode());
        bed.stop();
    }
}

/// `cairn put` and `cairn get` move 100 MB into the guest and out again.
pub fn large_file(bed: Bed) {
    let (outside, folder) = (&bed.guest.outside, bed.guest.folder.path());
    let mut bytes = vec![0; 100_000_000];
    Xoshiro256PlusPlus::seed_from_u64(1).fill_bytes(&mut bytes);
    std::fs::write(folder.join("sent"), &bytes).unwrap();
    let route = |prefix: &str| format!("[[route]]\nprefix = \"{prefix}\"\nface = \"down\"\n");
    bed.start_only(&(down("eth0") + &route("/in")));
    let to_guest = down("tap0").replace(&tap_mac(0).to_string(), &guest_mac(0).to_string());
    ip(outside, "link set lo up");
    let router = support::start(&(to_guest + &route("/out")), Some(outside));
    bed.check_pings("10.0.0.2");
    let began = Instant::now();
    let _put = Background::cairn(&router, &["put", "/in", folder.join("sent").to_str().unwrap()]);
    support::await_route(&router, "/in");
    bed.guest.run("cairn get /in /tmp/file --config /r.toml >/tmp/got 2>&1 & get=$!");
    while bed.guest.attempt("sleep 1; kill -0 $get").0 {
        assert!(began.elapsed() < Duration::from_secs(1800), "the file does not come");
    }
    let report = bed.guest.run("wait $get; status=$?; cat /tmp/got; test $status = 0");
    bed.guest.run("cairn put /out /tmp/file --config /r.toml >/dev/null 2>&1 &");
    in_time("it is published", || {
        bed.guest.run("cairn route list --config /r.toml").contains("/out").then_some(())
    });
    let mut get = Command::new(support::CAIRN);
    get.current_dir(folder)
        .args(["get", "/out", "back", "--config"])
        .arg(router.path("router.toml"));
    let second = printed(get.output().unwrap());
    assert!(std::fs::read(folder.join("back")).unwrap() == bytes, "the bytes differ");
    bed.expect_mode("100 MB each way", "xdp-zerocopy");
    assert_eq!(bed.counter("xdp_passed") + bed.counter("drop_xdp_lost"), 0);
    _ = writeln!(std::io::stderr(), "{report}\n{second}");
}
