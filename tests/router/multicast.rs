//! UDP multicast faces, between a router and plain sockets in another namespace.

use std::net::{SocketAddr, SocketAddrV6, UdpSocket};
use std::time::Duration;

use cairn_admin::FaceStatus;
use cairn_wire::Packet;

use crate::support::*;

const V4: &str = "udp4://224.0.23.170:56363";

/// A host that has joined NFD's group. It does not hear itself.
struct Member(UdpSocket, SocketAddr);

impl Member {
    fn new(namespace: &Namespace, (interface, subnet): (&str, u8), is_ipv4: bool) -> Self {
        let join = || {
            if is_ipv4 {
                let group: std::net::SocketAddrV4 = V4[7..].parse().unwrap();
                let socket = UdpSocket::bind(group).unwrap();
                socket.join_multicast_v4(group.ip(), &[10, 0, subnet, 2].into()).unwrap();
                socket.set_multicast_loop_v4(false).unwrap();
                return Self(socket, group.into());
            }
            let index = cairn_runtime::Interface::find(interface).unwrap().index;
            let group = SocketAddrV6::new("ff02::1234".parse().unwrap(), 56363, 0, index);
            let socket = UdpSocket::bind(group).unwrap();
            socket.join_multicast_v6(group.ip(), index).unwrap();
            socket.set_multicast_loop_v6(false).unwrap();
            Self(socket, group.into())
        };
        namespace.enter(join).unwrap()
    }
}

impl Host for Member {
    fn put(&self, frame: &[u8]) {
        self.0.send_to(frame, self.1).unwrap();
    }

    fn take(&self, patience: Duration) -> Option<Vec<u8>> {
        let mut buffer = [0; 1 << 14];
        self.0.set_read_timeout(Some(patience)).unwrap();
        self.0.recv(&mut buffer).ok().map(|len| buffer[..len].into())
    }
}

/// A link with the subnet `10.0.subnet.0`, and link-local IPv6 addresses. Returns both ends' names.
pub fn link(ends: [&Namespace; 2], subnet: u8) -> [String; 2] {
    let names = veth(ends, 1, 1500).unwrap().map(|end| end.interface);
    for (host, (namespace, name)) in (1..).zip(ends.into_iter().zip(&names)) {
        let enable = || std::fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "0");
        namespace.enter(enable).unwrap().unwrap();
        ip(namespace, &format!("address add 10.0.{subnet}.{host}/24 dev {name}"));
        ip(namespace, &format!("address add fe80::{host}/64 dev {name} nodad"));
    }
    names
}

/// The router's namespace, and a neighbour's with a member of the IPv4 group.
fn segment(inside: &Namespace, subnet: u8) -> (Namespace, [String; 2], Member) {
    let outside = Namespace::new().unwrap();
    let names = link([inside, &outside], subnet);
    ip(&outside, &format!("route add 224.0.0.0/4 dev {}", names[1]));
    let member = Member::new(&outside, (&names[1], subnet), true);
    (outside, names, member)
}

fn groups(router: &RouterProcess) -> Vec<FaceStatus> {
    let faces = router.client().status().unwrap().faces;
    Vec::from_iter(faces.into_iter().filter(|it| it.uri.ends_with(":56363")))
}

#[test]
fn each_interface_has_its_own_face_for_each_ip_version() {
    needs_root!();
    let inside = Namespace::new().unwrap();
    let [(outside, names, first), (_kept, _, second)] =
        [0, 1].map(|subnet| segment(&inside, subnet));
    let router = start(&format!("listen.multicast = ['*']\n{}", Rig::workers(2)), Some(&inside));
    let faces = groups(&router);
    assert!(faces.len() == 4 && faces.iter().all(|it| it.up), "{faces:?}");
    let towards_second = faces.iter().find(|it| it.local_uri == "udp4://10.0.1.1:56363").unwrap();
    printed(command(&router, &["route", "add", "/a", &towards_second.id.to_string()]));
    first.put(&[5, 1, 0]);
    first.put(&interest("/no/route/gets/no/nack"));
    first.put(&interest("/a/long"));
    second.answer(&second.next(), &data_of_len("/a/long", 8000));
    assert!(first.next().packet == data_of_len("/a/long", 8000));
    Member::new(&outside, (&names[1], 0), false).fetch(&second, "/a/by/ipv6");
    assert_eq!(counter(&router, "drop_malformed"), 1);
    printed(command(&router, &["restart"]));
    router.client().status().unwrap();
    first.fetch(&second, "/a/after/a/restart");
    assert!(second.next_within(Duration::from_millis(100)).is_none());
}

#[test]
fn faces_follow_the_interfaces_that_the_rules_choose() {
    needs_root!();
    let inside = Namespace::new().unwrap();
    let keys = "[listen]\nmulticast = ['*', '!10.0.1.0/24']\nmulticast_groups = ['224.0.23.170']";
    let router = start(keys, Some(&inside));
    let becomes = |wanted: &[bool]| {
        eventually("the faces follow", || {
            groups(&router).iter().map(|it| &it.up).eq(wanted).then_some(())
        })
    };
    becomes(&[]);
    let [(_kept, names, member), _left_out] = [0, 1].map(|subnet| segment(&inside, subnet));
    becomes(&[true]);
    printed(command(&router, &["route", "add", "/a", V4]));
    ip(&inside, &format!("address del 10.0.0.1/24 dev {}", names[0]));
    becomes(&[false]);
    assert!(groups(&router)[0].down_reason.as_ref().unwrap().contains("has no IPv4 address"));
    ip(&inside, &format!("address add 10.0.0.9/24 dev {}", names[0]));
    becomes(&[true]);
    App::connect(&router).fetch(&member, "/a/1");
    ip(&inside, &format!("link del {}", names[0]));
    becomes(&[]);
}

#[test]
fn an_announcement_never_makes_a_packet_to_a_group_need_fragments() {
    needs_root!();
    let inside = Namespace::new().unwrap();
    let (_kept, _, member) = segment(&inside, 0);
    let router = start(
        &format!("listen.multicast = ['*']\n{}", crate::self_learning::STRATEGY),
        Some(&inside),
    );
    let producer = App::connect(&router);
    assert_eq!(producer.order("rib/register", "/a"), 200);
    for (uri, len) in [("/a/short", 8000), ("/a/long", 8750)] {
        member.put(&interest(uri));
        producer.answer(&producer.next(), &data_of_len(uri, len));
        let frame = member.take(PATIENCE).unwrap();
        let frame = cairn_wire::LpPacket::parse(&frame).unwrap();
        assert_eq!((frame.payload.len(), frame.announcement.is_empty()), (len, len > 8000));
    }
}

#[test]
fn a_group_whose_port_is_taken_is_logged() {
    needs_root!();
    let inside = Namespace::new().unwrap();
    let _kept = segment(&inside, 0);
    let router = start("listen = { udp = ['0.0.0.0:56363'], multicast = ['*'] }", Some(&inside));
    eventually("it warns", || router.log().contains("Address already in use").then_some(()));
}

#[test]
fn only_an_ad_hoc_face_relays_and_it_does_so_once() {
    needs_root!();
    let inside = Namespace::new().unwrap();
    let (_kept, names, member) = segment(&inside, 0);
    let config = |ad_hoc| {
        format!(
            "[[face]]\nname = 'air'\nuri = 'udp://224.0.23.170'\ninterface = '{}'\nad_hoc = {ad_hoc}\n[[route]]\nprefix = '/'\nface = 'air'\n",
            names[0]
        )
    };
    let (router, brief) = (start(&config(false), Some(&inside)), Duration::from_millis(100));
    member.put(&interest("/a/1"));
    assert!(member.next_within(brief).is_none());
    let file = std::fs::read_to_string(router.path("router.toml")).unwrap();
    std::fs::write(router.path("router.toml"), file.replace("ad_hoc = false", "ad_hoc = true"))
        .unwrap();
    printed(command(&router, &["reload"]));
    member.put(&interest("/a/2"));
    let relayed = member.next();
    assert!(matches!(relayed.parse(), Packet::Interest(_)));
    assert!(member.next_within(brief).is_none());
    member.put(&relayed.packet);
    assert!(member.next_within(brief).is_none());
    member.answer(&relayed, &data("/a/2"));
    assert_eq!(member.next().packet, data("/a/2"));
    assert_eq!((groups(&router).len(), counter(&router, "drop_loop")), (1, 1));
}
