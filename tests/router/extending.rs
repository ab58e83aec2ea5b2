//! The strategies that `docs/develop/extending.md` adds.

use cairn_engine::Caching;

use crate::sockets::towards;
use crate::support::*;

const PAGE: &str = include_str!("../../docs/develop/extending.md");

/// The page's blocks of code in one language.
fn blocks(language: &str) -> Vec<&'static str> {
    Vec::from_iter(PAGE.split("```").filter_map(|it| it.strip_prefix(language)?.strip_prefix('\n')))
}

#[test]
fn the_page_quotes_the_code_that_is_built() {
    let files = [
        include_str!("../../dataplane/engine/src/strategy/random.rs"),
        include_str!("../../dataplane/engine/src/admission/second.rs"),
    ];
    assert_eq!(blocks("rust"), files);
}

#[test]
fn every_forwarding_strategy_can_be_chosen_by_its_name_and_forwards() {
    let (producer, origin) = udp_host();
    let router = start(&towards(format_args!("udp://{origin}")), None);
    let consumer = App::connect(&router);
    for known in cairn_engine::FORWARDING_STRATEGIES {
        let chosen: cairn_config::NamedStrategy = known.name.parse().unwrap();
        assert_eq!(cairn_engine::Registration::of(chosen.strategy).name, known.name);
        assert!(known.parameters.len() <= 3, "{} has too many parameters", known.name);
        let prefix = format!("/{}", known.name);
        printed(command(&router, &["route", "strategy", &prefix, known.name]));
        consumer.fetch(&producer, &format!("{prefix}/a"));
    }
}

#[test]
fn every_registered_name_can_be_written_and_means_one_strategy() {
    for name in Caching::names() {
        let read = cairn_config::caching_from_spec(name, Caching::default());
        assert_eq!(read.map(|it| it.name()), Ok(name));
        assert_eq!(Caching::names().filter(|other| *other == name).count(), 1);
        assert!(name.parse::<cairn_plan::Algorithm>().is_err(), "{name} is also a planner");
    }
}

#[test]
fn the_simulator_runs_the_example() {
    let scenario = "topology = { generator = 'line', routers = 2, caches = { r2 = 1 } }
        content = { origins = 'r1', origin_cost = 1 }
        demand = { trace = 'trace.csv', clients = 'r2', warmup = 0 }";
    let folder = folder_with("s.toml", scenario);
    // Under `all`, each other object evicts `/a`, and nothing is ever a hit.
    let trace = "object\n/a\n/b\n/a\n/c\n/a\n/d\n/a\n/e";
    std::fs::write(folder.path().join("trace.csv"), trace).unwrap();
    for (strategy, hit_rate) in [("all", 0.0), ("second", 0.25)] {
        let figures = json(cairn(&folder, &["sim", "s.toml", "--strategy", strategy, "--json"]));
        assert_eq!(figures["byte_hit_rate"], hit_rate);
    }
}

#[test]
fn a_router_runs_the_example_from_the_pages_config() {
    let (producer, origin) = udp_host();
    let config = [blocks("toml")[0], &towards(format_args!("udp://{origin}"))].concat();
    let router = start(&config, None);
    let consumer = App::connect(&router);
    for uri in ["/twice", "/twice", "/once"] {
        consumer.fetch(&producer, uri);
    }
    consumer.fetch_stored("/twice");
    assert_eq!(counter(&router, "stored"), 1);
}
