//! A router in a guest, between a consumer and a producer that are outside it.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::Write;
use std::time::Duration;

use cairn_lab::lab::VethEnd;
use cairn_wire::{DataBuilder, Fragment, LpFields};
use serde_json::Value;

use super::guest::{Guest, Nic, guest_mac, in_time, tap_mac};
use crate::support::{Endpoint, Host, interest, ip, name};

/// The bytes of content in the Data that every check sends.
const SIZES: [usize; 9] = [40, 900, 1024, 1400, 1500, 2000, 3000, 4096, 8000];
/// Three times what a worker, or a driver, takes at once. The NIC's own ring holds 256 frames, and
/// an emulated CPU cannot empty it as fast as a tap fills it.
pub const BURST: usize = 200;
/// As many frames, in packets of 8,000 bytes.
pub const LARGE_BURST: usize = BURST / 6;

#[derive(Clone, Copy)]
pub struct Machine {
    pub kernel: &'static str,
    pub nic: Nic,
}

pub struct Bed {
    pub guest: Guest,
    pub machine: Machine,
    pub consumer: Endpoint,
    pub producer: Endpoint,
    /// That of both links.
    pub mtu: usize,
    names: Cell<u64>,
}

/// A host on a tap device, that sends to a NIC's address.
pub fn host(guest: &Guest, tap: u8, to_nic: u8, vlan: Option<u16>) -> Endpoint {
    let end =
        VethEnd { interface: format!("tap{tap}"), mac: tap_mac(tap), remote: guest_mac(to_nic) };
    Endpoint::ethernet(&guest.outside, &end, vlan).unwrap()
}

pub fn face(name: &str, tap: u8, interface: &str) -> String {
    format!(
        "[[face]]\nname = \"{name}\"\nuri = \"ether://[{}]\"\ninterface = \"{interface}\"\n",
        tap_mac(tap)
    )
}

fn data(uri: &str, size: usize) -> Vec<u8> {
    let content = Vec::from_iter(uri.bytes().chain(0..=250).cycle().take(size));
    DataBuilder::new(name(uri).as_name(), &content).build()
}

/// The next packets, each with the frames that it came in. Two workers' fragments may alternate.
fn whole_packets(host: &impl Host) -> impl Iterator<Item = (Vec<u8>, u16)> {
    let mut partial = HashMap::<u64, Vec<u8>>::new();
    let frames = std::iter::repeat_with(|| host.next());
    frames.filter_map(move |frame| {
        let Some(Fragment { sequence, index, count }) = frame.fragment else {
            return Some((frame.packet, 1));
        };
        let first = sequence.wrapping_sub(index.into());
        partial.entry(first).or_default().extend(frame.packet);
        (index + 1 == count).then(|| (partial.remove(&first).unwrap(), count))
    })
}

impl Bed {
    /// The consumer is on `eth0` and the producer on `eth1`. No router runs yet.
    pub fn new(machine: Machine) -> Self {
        let guest = Guest::boot(machine.kernel, machine.nic);
        for nic in 0..2 {
            ip(&guest.outside, &format!("address add 10.0.{nic}.2/24 dev tap{nic}"));
            guest.run(&format!("ip address add 10.0.{nic}.1/24 dev eth{nic}"));
        }
        let [consumer, producer] = [0, 1].map(|nic| host(&guest, nic, nic, None));
        Self { guest, machine, consumer, producer, mtu: 1500, names: Cell::new(0) }
    }

    /// Starts a router with `keys`, the face `up` to the producer, and a default route there.
    pub fn start(&self, keys: &str) {
        let up = face("up", 1, "eth1");
        self.start_only(&format!("{keys}\n{up}[[route]]\nprefix = \"/\"\nface = \"up\"\n"));
        self.await_path();
    }

    pub fn start_only(&self, config: &str) {
        self.configure(config);
        self.guest.run("cairn run /r.toml 2>>/log >/dev/null & router=$!");
        in_time("the router answers", || self.try_status());
    }

    pub fn configure(&self, config: &str) {
        self.guest.run(&format!("printf '{}' >/r.toml", config.replace('\n', "\\n")));
    }

    pub fn stop(&self) {
        self.guest.run("kill $router && wait $router");
    }

    fn try_status(&self) -> Option<Value> {
        serde_json::from_str(
            &self.guest.attempt("cairn status --config /r.toml --json 2>/dev/null").1,
        )
        .ok()
    }

    pub fn status(&self) -> Value {
        in_time("the router answers", || self.try_status())
    }

    pub fn face_status(&self, name: &str) -> Value {
        let faces = self.status()["faces"].take();
        faces.as_array().unwrap().iter().find(|face| face["name"] == name).unwrap().clone()
    }

    pub fn counter(&self, name: &str) -> u64 {
        self.status()["counters"][name].as_u64().unwrap()
    }

    /// Checks the mode of the face `down`, and prints it for the manual's table.
    pub fn expect_mode(&self, setting: &str, mode: &str) {
        let (face, Machine { kernel, nic }) = (self.face_status("down"), self.machine);
        assert_eq!(face["io"], mode, "{setting}: {}", face["reason"]);
        _ = writeln!(
            std::io::stderr(),
            "\n    {nic:?}, Linux {kernel}, {setting}: {mode} {}",
            face["reason"]
        );
    }

    fn new_name(&self) -> String {
        format!("/object/{}", self.names.replace(self.names.get() + 1))
    }

    /// Waits until one exchange gets through. A driver resets its link as XDP comes and goes.
    pub fn await_path(&self) {
        self.await_path_of(&self.consumer);
    }

    pub fn await_path_of(&self, consumer: &impl Host) {
        let moment = Duration::from_millis(700);
        in_time("an exchange crosses the router", || {
            let uri = self.new_name();
            consumer.put(&interest(&uri));
            let asked = std::iter::from_fn(|| self.producer.next_within(moment))
                .find(|it| it.name() == uri)?;
            self.producer.answer(&asked, &data(&uri, 40));
            std::iter::from_fn(|| consumer.next_within(moment))
                .find(|it| it.packet == data(&uri, 40))
        });
    }

    /// Asks for `count` new names at once, and loses none. Returns the most frames that one came
    /// in.
    pub fn exchange(&self, consumer: &impl Host, count: usize, size: usize) -> u16 {
        let uris = Vec::from_iter((0..count).map(|_| self.new_name()));
        uris.iter().for_each(|uri| consumer.put(&interest(uri)));
        // An Interest of `await_path` may come late.
        let asked = std::iter::repeat_with(|| self.producer.next());
        for asked in Vec::from_iter(asked.filter(|it| uris.contains(&it.name())).take(count)) {
            let packet = data(&asked.name(), size);
            let pieces = packet.chunks(self.mtu - 40);
            let (count, first) = (pieces.len() as u16, self.names.replace(self.names.get() + 100));
            let mut fields = LpFields::default();
            fields.pit_token = asked.fields.pit_token;
            for (index, piece) in (0..count).zip(pieces) {
                let fragment = Fragment { sequence: first + u64::from(index), index, count };
                match count {
                    1 => self.producer.answer(&asked, piece),
                    _ => self
                        .producer
                        .put(&[&fields.fragment_header(fragment, piece.len()), piece].concat()),
                }
            }
        }
        let (mut got, frames): (Vec<_>, Vec<_>) = whole_packets(consumer).take(count).unzip();
        let mut expected = Vec::from_iter(uris.iter().map(|uri| data(uri, size)));
        got.sort();
        expected.sort();
        assert!(got == expected, "{count} packets of {size} bytes come back changed");
        frames.into_iter().max().unwrap_or(0)
    }

    /// Every size of Data, then bursts, and all of it on XDP if the router says that it is.
    pub fn check_traffic(&self) {
        let passed = self.counter("xdp_passed");
        SIZES.into_iter().for_each(|size| _ = self.exchange(&self.consumer, 3, size));
        self.exchange(&self.consumer, BURST, 1024);
        self.exchange(&self.consumer, LARGE_BURST, 8000);
        let is_on_xdp = self.face_status("down")["io"] != "socket";
        assert!(!is_on_xdp || self.counter("xdp_passed") == passed, "frames come past XDP");
        assert_eq!(self.counter("drop_xdp_lost"), 0);
    }

    /// The guest's own pings of a whole MTU, and of several.
    pub fn check_pings(&self, to: &str) {
        in_time("a ping is answered", || {
            self.guest.attempt(&format!("ping -c 1 -W 1 {to}")).0.then_some(())
        });
        for size in [self.mtu - 28, 20_000] {
            let report = self.guest.run(&format!("ping -A -c 5 -W 10 -s {size} {to}"));
            assert!(report.contains(" 0% packet loss"), "{report}");
        }
    }

    /// Sets the MTU of both links. Returns whether the guest's driver let it.
    pub fn set_mtu(&mut self, mtu: usize) -> bool {
        let is_set = self
            .guest
            .attempt(&format!("ip link set eth0 mtu {mtu} && ip link set eth1 mtu {mtu}"))
            .0;
        if is_set {
            (0..2).for_each(|nic| {
                _ = ip(&self.guest.outside, &format!("link set tap{nic} mtu {mtu}"))
            });
            self.mtu = mtu;
        }
        is_set
    }
}
