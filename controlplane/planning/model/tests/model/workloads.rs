//! Generated content and requests, against closed forms.

use crate::common::{LINE, assert_near, assert_refused, assert_warned, on_line, scenario};
use cairn_model::{Request, Scenario};

const DRAWS: usize = 100_000;
/// Four standard deviations of a fraction of the draws.
const MARGIN: f64 = 0.007;

fn fraction(scenario: &Scenario, counts: impl Fn(&Request) -> bool) -> f64 {
    scenario.workload(1).take(DRAWS).filter(counts).count() as f64 / DRAWS as f64
}

#[test]
fn the_most_popular_tenth_gets_the_share_that_its_law_gives() {
    let harmonic =
        |count, exponent: f64| (1..=count).map(|it| f64::from(it).powf(-exponent)).sum::<f64>();
    let below = |place: f64, shape| 1.0 - (-place.powf(shape)).exp();
    for (law, expected) in [
        ("", harmonic(100, 0.8) / harmonic(1000, 0.8)),
        ("zipf = 0", 0.1),
        ("zipf = 1000", 1.0),
        ("weibull = 0.5", below(1.0, 0.5) / below(10.0, 0.5)),
        ("weibull = { shape = 1, scale = 400 }", below(0.25, 1.0) / below(2.5, 1.0)),
    ] {
        let scenario = on_line(&format!("[content]\nobjects = 1000\n{law}"));
        assert_near(fraction(&scenario, |it| it.object.index() < 100), expected, MARGIN);
    }
}

#[test]
fn gravity_shares_requests_by_mass() {
    let people = [("p.csv", "Census\nCity;Population\nr1;1.000,0\nr2;3 000\n")];
    let read =
        |keys| scenario(&format!("{LINE}content.objects = 5\n[demand]\n{keys}"), &people).unwrap();
    for (keys, expected) in [
        ("gravity = 'degree'", [0.25, 0.5, 0.25]),
        ("gravity = { r1 = 1, r2 = 0, r3 = 4 }", [0.2, 0.0, 0.8]),
        ("gravity = 'degree'\nclients = ['r1', 'r3']", [0.5, 0.0, 0.5]),
        ("gravity = 'p.csv'", [0.25, 0.75, 0.0]),
    ] {
        let scenario = read(keys);
        for (router, expected) in scenario.topology().routers().zip(expected) {
            assert_near(fraction(&scenario, |it| it.client == router), expected, MARGIN);
        }
    }
    assert_warned(read("gravity = 'p.csv'").warnings(), ":4: 1 of the clients have no population");
}

#[test]
fn sizes_follow_their_law_within_their_limits() {
    for (law, under_20) in [("", 10.0 / 90.0), ("chunks.pareto = 1", (1.0 - 0.5) / (1.0 - 0.1))] {
        let scenario = on_line(&format!(
            "[content]\nobjects = {DRAWS}\nchunks.min = 10\nchunks.max = 99\n{law}"
        ));
        let sizes = Vec::from_iter(
            scenario.catalogue().objects().map(|it| scenario.catalogue().chunks(it)),
        );
        assert_eq!((sizes.iter().min(), sizes.iter().max()), (Some(&10), Some(&99)));
        assert_near(
            sizes.iter().filter(|&&it| it < 20).count() as f64 / DRAWS as f64,
            under_20,
            MARGIN,
        );
    }
}

#[test]
fn each_chunk_is_asked_for_as_often_as_within_says() {
    for (within, expected) in [
        ("[1, 0.2, 0.6]", [1.0, 1.0, 0.2, 0.2, 0.6]),
        ("{ shape = 1, scale = 0.2 }", [0.0, 1.0, 2.0, 3.0, 4.0].map(|it: f64| (-it).exp())),
    ] {
        let scenario =
            on_line(&format!("content = {{ objects = 2, chunks = 5, within = {within} }}"));
        let mut fractions = [0.0; 5];
        for mut request in scenario.workload(1).take(DRAWS) {
            while let Some(chunk) = request.next_chunk(scenario.catalogue()) {
                fractions[chunk as usize] += 1.0 / DRAWS as f64;
            }
        }
        fractions.into_iter().zip(expected).for_each(|(found, it)| assert_near(found, it, MARGIN));
    }
}

#[test]
fn half_the_objects_keep_their_popularity_for_a_half_life() {
    let scenario = on_line("content.objects = 10000\ndemand.drift_half_life = 20000");
    let mut requests = scenario.workload(1);
    let first = requests.popularity();
    for expected in [0.5, 0.25] {
        requests.nth(19_999);
        let kept =
            requests.popularity().iter().zip(&first).filter(|(now, then)| now == then).count();
        assert_near(kept as f64 / 10_000.0, expected, 0.02);
    }
}

#[test]
fn requests_follow_popularity_as_it_drifts() {
    let scenario = on_line("content = { objects = 50, zipf = 1000 }\ndemand.drift_half_life = 20");
    let mut requests = scenario.workload(1);
    for _ in 0..200 {
        let object = requests.next().unwrap().object;
        assert_eq!(requests.popularity()[object.index()], 1.0);
    }
}

#[test]
fn a_run_has_its_length_and_follows_its_seed() {
    let scenario = on_line(
        "content.objects = 99\ndemand = { warmup = 20, requests = 30, drift_half_life = 5 }",
    );
    let run = |seed| Vec::from_iter(scenario.workload(seed).map(|it| (it.client, it.object)));
    assert!(run(1).len() == 50 && run(1) == run(1) && run(1) != run(2));
}

#[test]
fn a_wrong_law_is_blamed_on_its_line() {
    for (keys, expected) in [
        ("weibull = 2", ":4: `weibull` is out of range"),
        ("zipf = 1\nweibull = 0.5", ":5: there are two laws"),
        ("chunks = { min = 5, max = 4 }", ":4: `max` is out of range"),
        ("chunks = { mxa = 4 }", ":4: unknown key `mxa`; did you mean `max`?"),
        ("chunks = [1, 4]", ":4: this kind of value does not fit"),
        ("within = []", ":4: `within` lists"),
        ("[demand]\ngravity = { r9 = 1 }", ":5: unknown router `r9`"),
        ("[demand]\ngravity = { r1 = 0 }", ":5: no client has a population"),
        ("[demand]\ndrift_half_life = 0", ":5: `drift_half_life` is out of range"),
    ] {
        assert_refused(scenario(&format!("{LINE}[content]\nobjects = 9\n{keys}"), &[]), expected);
    }
}
