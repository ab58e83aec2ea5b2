//! NLSR on a triangle of routers.

use std::time::{Duration, Instant};

use super::neighbour::create_face;
use super::{Site, needs};
use crate::support::*;

/// The link between `a` and `b` is the subnet `a + b`.
fn address(of: usize, other: usize) -> String {
    format!("10.0.{}.{}", of + other, of + 1)
}

fn nlsr_config(
    site: &Site,
    router: usize,
    neighbours: &[(usize, String)],
    timeout_s: u32,
) -> String {
    let neighbour = |(other, address): &(usize, String)| {
        format!(
            "neighbor\n{{\nname /ndn/lab/%C1.Router/r{other}\nface-uri udp://{address}\nlink-cost 10\n}}\n"
        )
    };
    let neighbours: String = neighbours.iter().map(neighbour).collect();
    let anyone = "{\ntrust-anchor\n{\ntype any\n}\n}";
    format!(
        "general\n{{\nnetwork /ndn\nsite /lab\nrouter /%C1.Router/r{router}\nsync-protocol psync\n\
         lsa-interest-lifetime 60\nstate-dir {}\n}}\n\
         neighbors\n{{\nhello-retries 1\nhello-timeout {timeout_s}\nhello-interval 30\nadj-lsa-build-interval 5\n{neighbours}}}\n\
         fib\n{{\nmax-faces-per-prefix 1\nrouting-calc-interval 1\n}}\nadvertising\n{{\n/site{router} 0\n}}\n\
         security\n{{\nvalidator\n{anyone}\nprefix-update-validator\n{anyone}\n}}\n",
        site.0.display()
    )
}

/// Starts NLSR as the router with this number. It waits `timeout_s` for the answer to a hello.
pub(super) fn start_nlsr(
    site: &Site,
    router: usize,
    neighbours: &[(usize, String)],
    timeout_s: u32,
) -> Background {
    // NLSR writes to its key chain, which would lock other programs out of a shared one.
    let home = format!("env HOME={}", site.0.join("nlsr").display());
    site.run(&format!("{home} ndnsec key-gen /ndn/lab/%C1.Router/r{router}"));
    let config = nlsr_config(site, router, neighbours, timeout_s);
    std::fs::write(site.0.join("routing.conf"), config).unwrap();
    site.spawn(&format!("{home} nlsr -f routing.conf"), b"")
}

/// Waits until router 0 reaches router 2 through `via`.
fn await_path(site: &Site, router: &RouterProcess, via: usize) {
    let (began, uri) = (Instant::now(), format!("udp4://{}:6363", address(via, 0)));
    let is_routed = || {
        let routes = router.client().routes().unwrap().routes;
        routes.iter().filter(|route| route.prefix == "/site2").map(|route| &route.face).eq([&uri])
    };
    while !(is_routed()
        && site.command("ndnping -c 3 -i 10 -o 500 /site2").output().unwrap().status.success())
    {
        assert!(began.elapsed() < Duration::from_secs(120), "{}", site.run("nfdc status report"));
        std::thread::sleep(Duration::from_millis(500));
    }
    println!("the path through router {via} works after {:?}", began.elapsed());
}

#[test]
fn nlsr_converges_takes_client_routes_and_reroutes_when_a_link_goes_down() {
    needs_root!();
    needs(&["nlsr", "nfdc", "ndnping", "ndnpingserver", "ndnsec"]);
    let namespaces = [(); 3].map(|()| Namespace::new().unwrap());
    let mut interfaces = [const { Vec::new() }; 3];
    for ends in [[0, 1], [0, 2], [1, 2]] {
        for (side, end) in
            veth(ends.map(|end| &namespaces[end]), 1, 1500).unwrap().into_iter().enumerate()
        {
            ip(
                &namespaces[ends[side]],
                &format!(
                    "address add {}/24 dev {}",
                    address(ends[side], ends[1 - side]),
                    end.interface
                ),
            );
            interfaces[ends[side]].push(end.interface);
        }
    }
    let keys = |at: usize| {
        format!(
            "listen.udp = ['0.0.0.0:6363']\nxdp.interfaces = {:?}\nreadvertise.nlsr = true",
            interfaces[at]
        )
    };
    let routers = [0, 1, 2].map(|at| start(&keys(at), Some(&namespaces[at])));
    let sites = routers.each_ref().map(Site::of);
    let _daemons = [0, 1, 2].map(|at| {
        let others = (0..3).filter(|&other| other != at);
        let neighbours = Vec::from_iter(others.map(|other| (other, address(other, at))));
        for (_, address) in &neighbours {
            sites[at].run(&format!("nfdc face create udp://{address} persistency permanent"));
        }
        start_nlsr(&sites[at], at, &neighbours, 1)
    });
    let _server = sites[2].serve("ndnpingserver /site2", b"", "/site2/ping");
    await_path(&sites[0], &routers[0], 2);
    let client = create_face(&sites[2], "udp://10.0.2.99");
    for (verb, is_routed) in [("add", true), ("remove", false)] {
        sites[2].run(&format!("nfdc route {verb} /client {client} origin client"));
        let began = Instant::now();
        while sites[0].run("nfdc route").contains("prefix=/client ") != is_routed {
            assert!(began.elapsed() < Duration::from_secs(120), "{}", routers[2].log());
            std::thread::sleep(Duration::from_millis(200));
        }
    }
    assert!(!routers[2].log().contains("NLSR has not"), "{}", routers[2].log());
    ip(&namespaces[0], &format!("link set {} down", interfaces[0][1]));
    await_path(&sites[0], &routers[0], 1);
}
