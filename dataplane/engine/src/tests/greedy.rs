use cairn_embed::{Embedding, Survey};
use cairn_model::{EmbeddingConfig, RouterId, Scheme, Topology, TopologyBuilder};
use cairn_tables::greedy::{MobilityEntry, MobilityWriter};
use cairn_tables::{Counter, FaceId};
use cairn_wire::{Interest, InterestBuilder, Nonce};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::tests::network::*;

const APP: u32 = 9;

fn map(links: &[(usize, usize)]) -> Topology {
    let mut builder = TopologyBuilder::default();
    links.iter().for_each(|(a, b)| builder.link(&a.to_string(), &b.to_string(), 1.0).unwrap());
    builder.largest_component().unwrap()
}

fn random_links(routers: usize, random: &mut Xoshiro256PlusPlus) -> Vec<(usize, usize)> {
    let mut earlier = |router: usize| (router, random.random_range(0..router));
    (1..routers).chain(routers / 2..routers).map(&mut earlier).collect()
}

fn embed(net: &mut Network, embedding: &Embedding<'_>, router: RouterId) {
    let hasher = net.routers[router.index()].config.hasher;
    let own = embedding.coordinates(hasher, router, |it| Some(FaceId(LINK + it.index() as u32)));
    net.publish(router.index(), [embedding.hosts(hasher).unwrap(), own.unwrap()]);
}

/// Routers of two workers and no store, for which the embedding has settled.
fn network(topology: &Topology, embedding_config: &EmbeddingConfig) -> Network {
    let mut net = Network::new(topology.routers().len(), |config| {
        (config.store_capacity, config.steering.workers) = (0, 2);
    });
    let embedding = Embedding::new(topology, embedding_config, 0);
    topology.routers().for_each(|router| embed(&mut net, &embedding, router));
    net.wait(0);
    net.wait(2000);
    net
}

fn serve_everywhere(net: &mut Network) {
    (0..net.routers.len()).for_each(|router| net.route(router, "/", APP, 0));
}

/// Gives a router this mobility entry for `uri`, and no other.
fn lay(net: &mut Network, router: usize, uri: &str, mobility_entry: MobilityEntry) {
    let mut writer = MobilityWriter::new(net.routers[router].config.hasher);
    writer.set(&name(uri), Some(mobility_entry));
    net.publish(router, writer.snapshots(true).unwrap());
}

/// A line of five, and a flat name that its last router hosts.
fn line() -> (Network, String) {
    let (topology, embedding_config) =
        (map(&[(0, 1), (1, 2), (2, 3), (3, 4)]), EmbeddingConfig::default());
    let (mut survey, first) =
        (Survey::new(&topology, &embedding_config).unwrap(), topology.find("0").unwrap());
    let mut names = (0..).map(|it| format!("/greedy/n{it}"));
    let flat = names.find(|it| survey.route(first, &name(it)).unwrap().len() == 5).unwrap();
    (network(&topology, &embedding_config), flat)
}

fn at(sent: &[Sent]) -> Vec<(usize, u32)> {
    sent.iter().map(|it| (it.router, it.face)).collect()
}

#[test]
fn engines_take_the_paths_that_a_survey_reports_and_hand_over_the_consumers_own_interest() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for &scheme in Scheme::ALL {
        let (topology, mut embedding_config) =
            (map(&random_links(20, &mut random)), EmbeddingConfig::default());
        embedding_config.scheme = scheme;
        let (mut net, mut survey) = (
            network(&topology, &embedding_config),
            Survey::new(&topology, &embedding_config).unwrap(),
        );
        serve_everywhere(&mut net);
        for (number, start) in (0..200).zip(topology.routers().cycle()) {
            let (flat, before) = (name(&format!("/greedy/n{number}")), net.counts(Counter::Misses));
            let uri = if number % 3 == 0 { format!("/film/{number}") } else { format!("{flat}/x") };
            let (own, hint) = (name(&uri), (number % 3 == 0).then(|| flat.as_name()));
            let asked = InterestBuilder::new(own.as_name()).nonce(Nonce(number));
            let asked = hint.map_or(asked, |hint| asked.hint(hint)).build();
            let (out, path) =
                (net.send_at(start.index(), 1, &asked), survey.route(start, &flat).unwrap());
            assert_eq!(at(&out), [(path.last().unwrap().index(), APP)]);
            assert_eq!(out[0].packet, asked);
            let seen = net
                .counts(Counter::Misses)
                .into_iter()
                .zip(before)
                .map(|(after, before)| after - before);
            assert!(seen.eq(topology.routers().map(|it| u64::from(path.contains(&it)))));
            assert_eq!(at(&net.send_at(out[0].router, APP, &data(&uri))), [(start.index(), 1)]);
        }
    }
}

#[test]
fn while_routers_disagree_no_interest_comes_anywhere_twice_and_afterwards_all_arrive() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    for round in 0..10 {
        let links = random_links(16, &mut random);
        let (before, after) = (map(&links), map(&links[..links.len() - 4]));
        let (mut embedding_config, mut order) =
            (EmbeddingConfig::default(), Vec::from_iter(after.routers()));
        let mut net = network(&before, &embedding_config);
        serve_everywhere(&mut net);
        embedding_config.seed = round;
        order.shuffle(&mut random);
        let (embedding, mut arrived) = (Embedding::new(&after, &embedding_config, 0), Vec::new());
        for (step, &router) in order.iter().enumerate() {
            for start in 0..16 {
                let before = net.counts(Counter::Misses);
                arrived.extend(net.send_at(
                    start,
                    1,
                    &interest(&format!("/greedy/{step}-{start}"), 1),
                ));
                assert!(
                    net.counts(Counter::Misses)
                        .iter()
                        .zip(before)
                        .all(|(after, before)| after - before <= 1)
                );
            }
            embed(&mut net, &embedding, router);
            arrived.extend(net.wait(1));
        }
        assert!(arrived.iter().all(|it| it.face == APP && it.fields.nack.is_none()));
        assert_eq!(
            std::collections::BTreeSet::from_iter(arrived.iter().map(Sent::name)).len(),
            16 * 16
        );
        assert!(
            net.counts(Counter::Waited).iter().sum::<u64>() > 0
                && net.counts(Counter::Looped) == [0; 16]
        );
    }
}

#[test]
fn a_host_that_knows_nothing_of_a_name_refuses_it_and_no_other_way_is_tried() {
    let topology = map(&Vec::from_iter(
        (0..8).flat_map(|a| (a / 2 * 2 + 2..a / 2 * 2 + 4).map(move |b| (a, b))),
    ));
    let mut net = network(&topology, &EmbeddingConfig::default());
    for number in 0..50 {
        let (uri, before) = (format!("/greedy/{number}"), net.crossings());
        assert_eq!(net.send(1, &interest(&uri, 1)), format!("NoRoute 1 {uri}"));
        assert!(net.crossings() - before <= 2 * 5);
    }
}

#[test]
fn an_interest_turns_at_the_first_mobility_entry_and_follows_its_producer_when_that_moves() {
    let (mut net, flat) = line();
    let (uri, peer) = (format!("{flat}/1"), |to: u32| MobilityEntry::Peer(FaceId(LINK + to)));
    lay(&mut net, 2, &flat, MobilityEntry::Producer(FaceId(7), 1));
    lay(&mut net, 3, &flat, peer(2));
    assert_eq!(at(&net.send_at(0, 1, &interest(&uri, 1))), [(2, 7)]);
    assert_eq!(net.count(3, Counter::Misses), 0);
    // It has come back on the same face, and so has lost what it was asked.
    lay(&mut net, 2, &flat, MobilityEntry::Producer(FaceId(7), 2));
    assert_eq!(at(&net.wait(1)), [(2, 7)]);
    net.end_face(7);
    assert_eq!(net.send(1, &interest(&format!("{flat}/2"), 2)), "");
    lay(&mut net, 4, &flat, MobilityEntry::Producer(FaceId(8), 3));
    lay(&mut net, 3, &flat, MobilityEntry::Gone);
    lay(&mut net, 2, &flat, MobilityEntry::Gone);
    assert_eq!(at(&net.wait(1)), [(4, 8), (4, 8)]);
    assert_eq!(at(&net.send_at(4, 8, &data(&uri))), [(0, 1)]);
}

#[test]
fn an_interest_whose_mobility_entry_breaks_off_waits_and_does_not_go_back_to_the_host() {
    let (mut net, flat) = line();
    lay(&mut net, 3, &flat, MobilityEntry::Peer(FaceId(LINK + 2)));
    assert_eq!(net.send(1, &interest(&flat, 1)), "");
    assert_eq!((net.crossings(), net.count(2, Counter::Waited)), (4, 1));
    lay(&mut net, 2, &flat, MobilityEntry::Routes);
    net.route(2, "/greedy", APP, 0);
    assert!(at(&net.wait(1)).iter().all(|it| *it == (2, APP)));
    assert_eq!(at(&net.send_at(2, APP, &data(&flat))), [(0, 1)]);
}

#[test]
fn only_a_peers_address_is_believed_and_no_route_draws_a_flat_name_away() {
    let (mut net, flat) = line();
    net.route(4, "/", APP, 0);
    net.route(1, &flat, 7, 0);
    let forged = name("/32=greedy/%00%00%00%00%00%00%00%00%01%00%00%00%00");
    let (own, hint) = (name(&flat), forged.as_name());
    let asked = InterestBuilder::new(own.as_name()).hint(hint).nonce(Nonce(1)).build();
    let out = net.send_at(0, REMOTE, &asked);
    assert_eq!(
        (at(&out), Interest::parse(&out[0].packet).unwrap().hints().count()),
        (vec![(4, APP)], 0)
    );
    assert_eq!(net.send_at(3, LINK + 2, &asked), []);
}

#[test]
fn an_interest_with_no_room_for_an_address_is_refused() {
    let (mut net, flat) = line();
    let uri = format!("{flat}/{}", "x".repeat(8760));
    assert_eq!(net.send(1, &interest(&uri, 1)), format!("NoRoute 1 {uri}"));
}
