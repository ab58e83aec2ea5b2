//! The number of workers never changes what a consumer gets.

use cairn_tables::Counter;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::tests::network::*;

pub fn random_name(random: &mut Xoshiro256PlusPlus) -> String {
    (0..random.random_range(1..=4)).map(|_| format!("/{}", random.random_range(0..4))).collect()
}

#[test]
fn any_traffic_has_the_same_outcome_with_any_number_of_workers() {
    for seed in 0..20 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut nets = [1, 2, 5].map(|n| Network::single(|config| config.steering.workers = n));
        for nonce in 0..500 {
            let uri = random_name(&mut random);
            let (prefix, fresh, pause) =
                (random.random(), random.random(), random.random_range(0..40));
            let (face, packet) = match random.random_range(0..5) {
                0 | 1 => (9, data(&uri)),
                face => (
                    face,
                    interest_with(&uri, nonce, |i| i.can_be_prefix(prefix).must_be_fresh(fresh)),
                ),
            };
            let [one, two, five] = nets.each_mut().map(|net| {
                let mut out = net.send_at(0, face, &packet);
                out.extend(net.wait(pause));
                let mut out: Vec<_> =
                    out.into_iter().map(|sent| (sent.face, sent.packet)).collect();
                out.sort();
                out
            });
            assert_eq!((&one, &one), (&two, &five), "seed {seed}, step {nonce}");
        }
    }
}

#[test]
fn segments_spread_evenly_and_the_capacity_holds_over_all_workers() {
    let mut net =
        Network::single(|config| (config.steering.workers, config.store_capacity) = (4, 400));
    for segment in 0..4000 {
        net.fetch(0, 1, &format!("/video/v=1/seg={segment}"));
        net.wait(0);
        assert!(net.count(0, Counter::Stored) <= 400);
    }
    assert_eq!(net.by_worker(0, Counter::Stored), [100; 4]);
    let misses = net.by_worker(0, Counter::Misses);
    assert!(misses.iter().all(|misses| misses.abs_diff(1000) < 100), "{misses:?}");
}
