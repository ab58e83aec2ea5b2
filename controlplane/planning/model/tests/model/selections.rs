//! Choosing origins and clients.

use crate::common::{assert_refused, scenario};
use cairn_input::InputError;
use cairn_model::{RouterId, Scenario};

/// Routers 1 to 5 have 3, 2, 1, 1 and 1 links.
fn read(origins: &str, clients: &str) -> Result<Scenario, InputError> {
    let text = format!(
        "topology.file = 'm.intra'\ncontent = {{ objects = 9, origins = {origins} }}\ndemand.clients = {clients}"
    );
    scenario(&text, &[("m.intra", "1 2 1\n1 3 1\n1 4 1\n2 5 1")])
}

fn chosen(origins: &str, clients: &str) -> [String; 2] {
    let scenario = read(origins, clients).unwrap();
    let names =
        |routers: &[RouterId]| routers.iter().map(|&it| scenario.topology().name(it)).collect();
    [names(&scenario.catalogue().origins()), names(scenario.demand().clients())]
}

#[test]
fn routers_are_chosen_by_name_or_by_rule() {
    for (origins, clients, expected) in [
        ("['2', 3]", "'others'", ["23", "145"]),
        ("5", "'All'", ["5", "12345"]),
        ("'3'", "'leaves'", ["3", "345"]),
        ("{ best_connected = 2 }", "{ best_connected = 1 }", ["12", "3"]),
        ("{ least_connected = 0.2 }", "{ least_connected = 0.5 }", ["3", "45"]),
    ] {
        assert_eq!(chosen(origins, clients), expected);
    }
}

#[test]
fn random_clients_are_never_origins() {
    let [origins, clients] = chosen("{ random = 2 }", "{ random = 3 }");
    assert_eq!((origins.len(), clients.len()), (2, 3));
    assert!(!clients.contains(|it| origins.contains(it)));
}

#[test]
fn a_choice_that_cannot_be_made_is_blamed_on_its_line() {
    for (clients, expected) in [
        ("'leafs'", ":3: unknown value `leafs`; did you mean `leaves`?"),
        ("[9]", ":3: unknown router `9`"),
        ("[1.5]", ":3: this is no router's name"),
        ("{ random = 5 }", ":3: there are 4 routers to choose from"),
        ("{ random = nan }", ":3: there are 4 routers to choose from"),
        ("{ random = 1, best_connected = 1 }", ":3: this needs one rule"),
    ] {
        assert_refused(read("1", clients), expected);
    }
}
