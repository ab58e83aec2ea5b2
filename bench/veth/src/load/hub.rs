//! The router of the greedy benchmark: the best connected of a large map, which has most to
//! compare.

use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, Result};
use cairn_model::Topology;
use cairn_wire::ethernet::Mac;

use cairn_lab::lab::{VethEnd, map_text};

const SCENARIO: &str = "topology = { generator = 'barabasi-albert', routers = 600, degree = 6 }";

/// The keys that come before any table, and the tables. Each neighbour is an address on the link
/// to the producer, and the keys that the router itself hosts go to the face `up`.
pub(super) fn config(folder: &Path, up: &VethEnd) -> Result<[String; 2]> {
    let [scenario, map] = ["scenario.toml", "map.json"].map(|file| folder.join(file));
    std::fs::write(&scenario, SCENARIO)?;
    let (topology, _) = Topology::read(&scenario)?;
    std::fs::write(&map, map_text(&topology))?;
    let hub =
        topology.routers().max_by_key(|&it| topology.neighbours(it).len()).context("no router")?;
    let (mut tables, mut last) = (String::new(), "");
    for (number, (neighbour, _)) in (0_u16..).zip(topology.neighbours(hub)) {
        let [high, low] = number.to_be_bytes();
        let keys = VethEnd { remote: Mac([6, 0, 0, 0, high, low]), ..up.clone() }.face_keys();
        last = topology.name(neighbour);
        write!(tables, "[[face]]\nname = '{last}'\npeer = true\n{keys}")?;
    }
    write!(
        tables,
        "[[route]]\nprefix = '/greedy'\nface = 'up'\n[[route]]\nprefix = '/prefix'\nface = '{last}'\n"
    )?;
    let map = toml::Value::from(&*map.to_string_lossy());
    Ok([format!("name = '{}'\ngreedy.map = {map}\n", topology.name(hub)), tables])
}
