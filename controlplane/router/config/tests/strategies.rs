//! The names of forwarding strategies.

use cairn_config::{NamedStrategy, StrategyError};
use cairn_engine::Backoff;
use cairn_tables::Strategy;
use cairn_wire::NameBuf;

fn full(short: &str) -> NameBuf {
    format!("/localhost/nfd/strategy/{short}").parse().unwrap()
}

fn strategy(text: &str) -> Strategy {
    text.parse::<NamedStrategy>().unwrap().strategy
}

#[test]
fn names_are_accepted_refused_and_shown_as_by_nfd() {
    for line in include_str!("nfd-strategies.txt").lines().filter(|it| !it.starts_with('#')) {
        let row = Vec::from_iter(line.split(' '));
        let name = full(row[0]);
        let expected = match row[1] {
            "200" => Ok(full(row.get(2).unwrap_or(&row[0]))),
            code => Err(code),
        };
        let mut reads = vec![NamedStrategy::as_in_nfd(name.as_name())];
        reads.extend(expected.is_ok().then(|| NamedStrategy::from_name(name.as_name())));
        for read in reads {
            let answer = read.map(|it| it.name).map_err(|error| match error {
                StrategyError::Unknown(_) => "404",
                StrategyError::Parameter(_) => "409",
            });
            assert_eq!(answer, expected, "{line}");
        }
    }
}

#[test]
fn parameters_reach_the_workers() {
    let tuned = strategy(
        "asf/%FD%05/retx-suppression-multiplier~1.5/measurements-lifetime~120000/max-timeouts~4\
         /retx-suppression-initial~20/probing-interval~2000/retx-suppression-max~99999999999",
    );
    assert_eq!(tuned.words()[..4], [3, 2000, 4, 120_000]);
    assert_eq!(Backoff::from(tuned), Backoff { initial_ms: 20, max_ms: u32::MAX, multiplier: 1.5 });
    assert_eq!(tuned.probe_interval(), Some(std::time::Duration::from_secs(2)));
    assert_eq!(strategy("best-route/v=5/retx-suppression-initial~10"), Strategy::BestRoute);
}

#[test]
fn the_short_form_needs_no_version_and_may_probe_more_often() {
    let short: NamedStrategy = "asf/probing-interval~500/max-timeouts~2".parse().unwrap();
    assert_eq!(short.name, full("asf/v=5/probing-interval~500/max-timeouts~2"));
    assert_eq!(short.strategy, Strategy::Adaptive { probe_ms: 500, max_timeouts: 2 });
    assert_eq!(NamedStrategy::from_name(short.name.as_name()), Ok(short));
    assert_eq!(Backoff::from(strategy("multicast/retx-suppression-initial~20")).initial_ms, 20);
}

#[test]
fn an_older_version_or_none_is_taken_as_the_current_one() {
    for (given, shown) in [
        ("best-route/v=4", "best-route/v=5"),
        ("asf/v=5/probing-interval~500", "asf/v=5/probing-interval~500"),
        ("asf/max-timeouts~2", "asf/v=5/max-timeouts~2"),
    ] {
        let name = full(given);
        for read in
            [NamedStrategy::from_name(name.as_name()), name.to_string().parse(), given.parse()]
        {
            assert_eq!(read.unwrap().name, full(shown), "{given}");
        }
    }
}

#[test]
fn a_refusal_says_what_to_change() {
    for (text, why) in [
        ("best-route/retx-supression-max~9", "takes retx-suppression-initial"),
        ("access/a~1", "access takes no parameters"),
        ("asf/measurements-lifetime~5000", "must be above probing-interval"),
        ("multicast/retx-suppression-initial~300", "raise retx-suppression-max from 250"),
    ] {
        let error = text.parse::<NamedStrategy>().unwrap_err().to_string();
        assert!(error.contains(why), "{text}: {error}");
    }
}
