//! Caching strategies between real routers, each in a namespace of its own.

use std::time::Duration;

use crate::support::*;

/// Routers `r0`, `r1` and so on, joined by veth. Each face has the name of the router beyond it.
struct Mesh {
    routers: Vec<RouterProcess>,
    consumers: Vec<App>,
    /// At the last router, which stores nothing.
    producer: App,
    _namespaces: Vec<Namespace>,
}

impl Mesh {
    /// `keys` are for every router but the last, and `face` gives those of a face from one router
    /// to another. Each router's route is the first link that starts at it.
    fn new(links: &[[usize; 2]], keys: &str, face: impl Fn(usize, usize) -> String) -> Self {
        let last = *links.as_flattened().iter().max().unwrap();
        let namespaces: Vec<_> = (0..=last).map(|_| Namespace::new().unwrap()).collect();
        let mut configs: Vec<_> = (0..=last)
            .map(|at| match links.iter().find(|link| link[0] == at) {
                Some([_, to]) => format!("route = [{{ prefix = '/', face = 'r{to}' }}]\n{keys}\n"),
                None => "store.capacity = 0\n".into(),
            })
            .collect();
        for &[a, b] in links {
            let ends = veth([&namespaces[a], &namespaces[b]], 1, 1500).unwrap();
            for (end, (from, to)) in ends.iter().zip([(a, b), (b, a)]) {
                let (link, more) = (end.face_keys(), face(from, to));
                configs[from] += &format!("[[face]]\nname = 'r{to}'\n{link}{more}\n");
            }
        }
        let routers: Vec<_> = (configs.iter().zip(&namespaces).enumerate())
            .map(|(at, (config, inside))| start(&format!("name = 'r{at}'\n{config}"), Some(inside)))
            .collect();
        let producer = App::connect(&routers[last]);
        assert_eq!(producer.order("rib/register", "/obj"), 200);
        let consumers = routers.iter().map(App::connect).collect();
        Self { routers, consumers, producer, _namespaces: namespaces }
    }

    fn fetch(&self, at: usize, uri: &str) {
        self.consumers[at].fetch(&self.producer, uri);
    }

    /// The packets in the stores of the first routers.
    fn stored<const N: usize>(&self) -> [u64; N] {
        std::array::from_fn(|at| status(&self.routers[at])["store"]["entries"].as_u64().unwrap())
    }

    fn detours(&self, at: usize) -> [u64; 2] {
        ["detours", "detours_failed"].map(|name| counter(&self.routers[at], name))
    }

    /// Waits until `searcher` has a digest that `holder` made after the call. There is at most one
    /// digest for each router's start and one for each fetch, and `fetched` have been made so far.
    fn advertise(&self, holder: usize, searcher: usize, fetched: u64) {
        let mut fillers = 0..;
        eventually("a new digest comes", || {
            self.fetch(holder, &format!("/obj/filler/{}", fillers.next()?));
            let received = counter(&self.routers[searcher], "digests_received");
            (received > self.routers.len() as u64 + fetched).then_some(())
        });
    }
}

fn peer(_: usize, _: usize) -> String {
    "peer = true".into()
}

const LINE: [[usize; 2]; 3] = [[0, 1], [1, 2], [2, 3]];
/// Digests are sent after every change and at no other time, and a slow machine ends no detour.
const SEARCH: &str = "store.capacity = 500\nstore.refresh_change = 0\nstore.refresh_ms = 600000
                      forwarding.detour_timeout_ms = 10000\n";

fn stored_along_a_line(keys: &str, face: fn(usize, usize) -> String, names: u32) -> [u64; 3] {
    let mesh = Mesh::new(&LINE, &format!("store.strategy = 'cachedbit'\n{keys}"), face);
    (0..names).for_each(|number| mesh.fetch(0, &format!("/obj/{number}")));
    let stored = mesh.stored();
    (0..names).for_each(|number| mesh.consumers[0].fetch_stored(&format!("/obj/{number}")));
    stored
}

#[test]
fn the_cached_bit_leaves_one_copy_on_a_path_evenly_spread() {
    needs_root!();
    let stored = stored_along_a_line("", peer, 600);
    assert_eq!(stored.iter().sum::<u64>(), 600);
    // Six standard deviations.
    assert!(stored.iter().all(|count| count.abs_diff(200) < 70), "{stored:?}");
}

#[test]
fn the_other_versions_of_the_cached_bit_keep_the_ends_of_a_path() {
    needs_root!();
    assert_eq!(stored_along_a_line("store.cached_bit = 'first'", peer, 20), [0, 0, 20]);
    assert_eq!(stored_along_a_line("store.cached_bit = 'edge'", peer, 20), [20, 0, 20]);
}

#[test]
fn the_cached_bit_does_not_pass_between_strangers() {
    needs_root!();
    assert_eq!(stored_along_a_line("", |_, _| String::new(), 20), [20, 20, 20]);
}

#[test]
fn a_neighbour_off_the_path_answers_and_a_false_hit_costs_one_detour() {
    needs_root!();
    for strategy in ["nbsa", "nbsc"] {
        let keys = format!("{SEARCH}{}store.strategy = '{strategy}'", Rig::workers(2));
        let mesh = Mesh::new(&[[0, 2], [1, 2], [0, 1]], &keys, peer);
        let refresh = |at: usize| {
            let stale = data_of_len("/obj/stale", 200);
            mesh.consumers[at].put(&interest_with("/obj/stale", |it| it.must_be_fresh(true)));
            mesh.producer.answer(&mesh.producer.next(), &stale);
            assert_eq!(mesh.consumers[at].next().packet, stale);
        };
        refresh(1);
        mesh.fetch(1, "/obj/kept");
        mesh.advertise(1, 0, 2);
        mesh.consumers[0].fetch_stored("/obj/kept");
        assert_eq!(mesh.detours(0), [1, 0]);

        // The digest shows the name, but that copy is not fresh.
        refresh(0);
        assert_eq!(mesh.detours(0), [2, 1]);

        mesh.fetch(0, "/obj/new");
        assert_eq!(mesh.detours(0), [2, 1]);
        assert!(mesh.producer.next_within(Duration::from_millis(20)).is_none());
    }
}

#[test]
fn a_search_reaches_as_far_as_its_radius() {
    needs_root!();
    // r1 lies between the searcher and the holder, and on neither's path.
    let links = [[0, 3], [1, 3], [2, 3], [0, 1], [1, 2]];
    let keys = format!("{SEARCH}store.strategy = 'nbsc:radius=2'");
    let mesh = Mesh::new(&links, &keys, peer);
    mesh.fetch(2, "/obj/a");
    mesh.advertise(2, 0, 1);
    mesh.consumers[0].fetch_stored("/obj/a");
    assert_eq!(mesh.detours(0), [1, 0]);
}

#[test]
fn hash_routing_keeps_each_name_once_and_finds_it_from_anywhere() {
    needs_root!();
    let face = |from: usize, to: usize| {
        let beyond = (0..3).filter(|other| other.cmp(&from) == to.cmp(&from));
        let names: Vec<_> = beyond.map(|other| format!("r{other}")).collect();
        format!("peer = true\nrouters = {names:?}")
    };
    let mesh = Mesh::new(&LINE, "store.strategy = 'hashrouting'", face);
    (0..90).for_each(|number| mesh.fetch(number % 3, &format!("/obj/{number}")));
    for consumer in &mesh.consumers[..3] {
        (0..90).for_each(|number| consumer.fetch_stored(&format!("/obj/{number}")));
    }
    let stored = mesh.stored::<3>();
    assert!(stored.iter().sum::<u64>() == 90 && stored.iter().all(|&it| it > 15), "{stored:?}");
}
