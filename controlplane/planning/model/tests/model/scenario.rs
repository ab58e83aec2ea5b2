//! Scenario files and the files that they name.

use std::collections::HashMap;

use cairn_input::InputError;
use cairn_model::Scenario;

const LINKS: (&str, &str) = ("links.csv", "source,target,cost\nhub,r1,1\nhub,r2,2\nx,y,1\n");
const MAP: &str = "topology = { file = 'links.csv', cache = 3 }\n";

fn read(text: &str, files: &[(&str, &str)]) -> Result<Scenario, InputError> {
    crate::common::scenario(text, &[&[LINKS], files].concat())
}

#[test]
fn every_key_is_read() {
    let text = "seed = 7\nplan.radius = 2
        [topology]\nfile = 'links.csv'\ncache = 100\ncaches.hub = 50
        [content]\nobjects = 3\nzipf = 1\nchunks = 4\norigins = ['r2', 'hub']\norigin_cost = 130
        [demand]\nclients = ['r2', 'r1']\nwarmup = 5\nrequests = 6";
    let scenario = read(text, &[]).unwrap();
    let [hub, r1, r2] = ["hub", "r1", "r2"].map(|name| scenario.topology().find(name).unwrap());
    assert_eq!((scenario.seed(), scenario.warmup(), scenario.requests()), (7, 5, 6));
    assert_eq!(scenario.radius(), Some(2));
    assert_eq!([hub, r1].map(|router| scenario.cache(router)), [50, 100]);
    assert_eq!(scenario.demand().clients(), [r1, r2]);
    assert_eq!(scenario.cost_to_origin(r1, Some(r2)), 133.0);

    let catalogue = scenario.catalogue();
    let origins: Vec<_> = catalogue.objects().flat_map(|object| catalogue.origin(object)).collect();
    assert_eq!(origins, [r2, hub, r2]);
    let third = catalogue.find("/obj/3").unwrap();
    assert_eq!((catalogue.name(third).as_str(), catalogue.chunks(third)), ("/obj/3", 4));
    assert!((scenario.demand().popularity(third) - 2.0 / 11.0).abs() < 1e-12);
    assert_eq!(["/obj/0", "/obj/4", "/obj/03"].map(|name| catalogue.find(name)), [None; 3]);
}

#[test]
fn what_is_merged_or_left_out_of_a_map_is_reported() {
    let links = "source,target,cost\nx,y,1\na,b,5\nb,a,2\nb,c,1\nc,c,1\n";
    let scenario = read(&format!("{MAP}content.objects = 1"), &[("links.csv", links)]).unwrap();
    let costs: Vec<f64> = scenario.topology().links().iter().map(|link| link.cost).collect();
    assert_eq!(costs, [2.0, 1.0]);
    let expected = [
        "1 parallel link",
        "to itself",
        "2 routers and 1 link outside",
        "`origin_cost` is not set",
    ];
    assert_eq!(scenario.warnings().len(), expected.len());
    for (warning, expected) in scenario.warnings().iter().zip(expected) {
        assert!(warning.to_string().contains(expected), "{warning}");
    }
}

#[test]
fn an_accent_matches_however_it_is_encoded() {
    let links = "source,target,cost\nZu\u{308}rich,a,1\nZ\u{fc}rich,b,1\n";
    let text = format!("{MAP}content.objects = 1\ndemand.clients = ['Zu\u{308}rich']");
    let scenario = read(&text, &[("links.csv", links)]).unwrap();
    assert_eq!(scenario.topology().routers().len(), 3);
    assert_eq!(scenario.topology().name(scenario.demand().clients()[0]), "Z\u{fc}rich");
}

fn assert_sampled_at(scenario: &Scenario, expected: &[(&str, &str, f64)]) {
    const DRAWS: usize = 100_000;
    let mut fractions = HashMap::new();
    for (router, object) in scenario.demand().sampler(1).take(DRAWS) {
        let request = (scenario.topology().name(router), scenario.catalogue().name(object));
        *fractions.entry(request).or_insert(0.0) += 1.0 / DRAWS as f64;
    }
    assert_eq!(fractions.len(), expected.len());
    for &(router, object, rate) in expected {
        assert!((fractions[&(router, object.to_owned())] - rate).abs() < 0.006, "{fractions:?}");
    }
    let first = |seed| scenario.demand().sampler(seed).take(50).collect::<Vec<_>>();
    assert_eq!(first(1), first(1));
    assert_ne!(first(1), first(2));
}

#[test]
fn requests_follow_zipf_at_every_client() {
    let text = format!("{MAP}content = {{ objects = 2, zipf = 2 }}\ndemand.clients = ['r1', 'r2']");
    let expected = [
        ("r1", "/obj/1", 0.4),
        ("r1", "/obj/2", 0.1),
        ("r2", "/obj/1", 0.4),
        ("r2", "/obj/2", 0.1),
    ];
    assert_sampled_at(&read(&text, &[]).unwrap(), &expected);
}

#[test]
fn requests_follow_a_demand_table_over_a_catalogue() {
    let files = [
        ("c.csv", "object,chunks,origin\nndn:/a/,5,r2\n/b,1,\n"),
        ("d.csv", "router,object,rate\nr1,/a,1\nr1,/b,2\nr2,/a,3\nr1,/b,4\nhub,/a,0\n"),
    ];
    let scenario =
        read(&format!("{MAP}content.file = 'c.csv'\ndemand.file = 'd.csv'"), &files).unwrap();
    let catalogue = scenario.catalogue();
    let objects =
        catalogue.objects().map(|object| (catalogue.chunks(object), catalogue.origin(object)));
    assert_eq!(objects.collect::<Vec<_>>(), [(5, scenario.topology().find("r2").ok()), (1, None)]);
    assert_eq!(scenario.demand().clients().len(), 2);
    assert_sampled_at(&scenario, &[("r1", "/a", 0.1), ("r1", "/b", 0.6), ("r2", "/a", 0.3)]);
}

#[test]
fn a_wrong_value_is_blamed_on_its_line() {
    for (keys, expected) in [
        ("content.objects = 0", "s.toml:2: `objects` is out of range"),
        ("content.objects = 99999999999", "s.toml:2: `objects` is out of range"),
        ("content.object = 1", "s.toml:2: unknown key `object`; did you mean `objects`?"),
        ("content.file = 'absent.csv'", "s.toml:2: there is no file"),
        ("[content]\nobjects = 1\nzipf = nan", "s.toml:4: `zipf`"),
        ("[content]\nobjects = 1\nchunks = 0", "s.toml:4: `chunks`"),
        ("[content]\nobjects = 1\norigin_cost = -1", "s.toml:4: a cost of -1"),
        (
            "[content]\norigins = [\n'r1',\n'hbu']",
            "s.toml:5: unknown router `hbu`; did you mean `hub`?",
        ),
        (
            "content.objects = 1\ndemand.clients = ['x']",
            "s.toml:3: unknown router `x`; it is cut off",
        ),
        ("content.objects = 1\ndemand.clients = []", "s.toml:3: `clients` is empty"),
        ("", "s.toml: there is no content"),
    ] {
        let error = read(&format!("{MAP}{keys}"), &[]).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_wrong_row_is_blamed_on_its_line() {
    let (catalogue, demand) =
        ("content.file = 'f.csv'", "content.objects = 2\ndemand.file = 'f.csv'");
    for (keys, rows, expected) in [
        (catalogue, "object\n/a\n/a/", "f.csv:3: `/a` is listed twice"),
        (catalogue, "object\nvideo", "f.csv:2: `video` is not an object's name"),
        (catalogue, "object,chunks\n/a,1.5", "f.csv:2: chunks cannot be 1.5"),
        (catalogue, "object,origin\n/a,r3", "f.csv:2: unknown router `r3`"),
        (demand, "router,object,rate\nr1,/obj/3,1", "f.csv:2: unknown object `/obj/3`"),
        (demand, "router,object,rate\nr1,/obj/1,1e308", "f.csv:2: rate 1e308 is too large"),
        (demand, "router,object,rate\nr1,/obj/1,0", "f.csv: nothing is asked for"),
    ] {
        let error = read(&format!("{MAP}{keys}"), &[("f.csv", rows)]).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}
