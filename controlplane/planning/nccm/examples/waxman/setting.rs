//! The random networks of the paper's section V, written as scenario files.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{fs, io};

use cairn_model::TopologyBuilder;
use rand::seq::index::sample;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const SIDE: f64 = 20.0;
/// Routers for each unit of area, so there are ten on average.
const INTENSITY: f64 = 0.025;
/// Waxman's α and β alike.
const WAXMAN: f64 = 0.7;

/// Sizes are in chunks.
#[derive(Clone, Copy)]
pub struct Setting {
    /// |F| in the paper.
    pub objects: usize,
    /// q in the paper.
    pub asked: usize,
    pub chunks: u32,
    pub cache: u32,
}

impl Setting {
    /// Objects of 300 Mb and caches of 100 Mb, in chunks of 19 Mb.
    pub const USUAL: Self = Self { objects: 10, asked: 3, chunks: 16, cache: 5 };

    /// Draws a network into `folder`, and returns the path of its scenario.
    pub fn write(&self, seed: u64, folder: &Path) -> io::Result<PathBuf> {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let (routers, links) = loop {
            if let Some(map) = connected_map(random) {
                break map;
            }
        };
        let mut catalogue = String::from("object,origin\n");
        for object in 1..=self.objects {
            let _ = writeln!(catalogue, "/obj/{object},r{}", random.random_range(1..=routers));
        }
        let mut demand = String::from("router,object,rate\n");
        for router in 1..=routers {
            for object in sample(random, self.objects, self.asked) {
                let _ = writeln!(demand, "r{router},/obj/{},1", object + 1);
            }
        }
        let scenario = format!(
            "# A Waxman network after section V of Wang et al., \"An Optimal Cache Management\n\
             # Framework for Information-Centric Networks with Network Coding\". The servers there\n\
             # are routers, so the last hop is free.\n\n\
             [topology]\nfile = \"links.csv\"\ncache = {}\n\n\
             [content]\nfile = \"catalogue.csv\"\nchunks = {}\norigin_cost = 0\n\n\
             [demand]\nfile = \"demand.csv\"\n",
            self.cache, self.chunks
        );
        fs::write(folder.join("links.csv"), links)?;
        fs::write(folder.join("catalogue.csv"), catalogue)?;
        fs::write(folder.join("demand.csv"), demand)?;
        fs::write(folder.join("scenario.toml"), scenario)?;
        Ok(folder.join("scenario.toml"))
    }
}

/// The number of routers and the table of links, or `None` if chance left the map in parts.
fn connected_map(random: &mut Xoshiro256PlusPlus) -> Option<(usize, String)> {
    // A Poisson process, swept from west to east.
    let (mut places, mut east) = (Vec::new(), 0.0);
    loop {
        east -= (1.0 - random.random::<f64>()).ln() / (INTENSITY * SIDE);
        if east > SIDE {
            break;
        }
        places.push((east, random.random_range(0.0..SIDE)));
    }
    let pairs = (0..places.len()).flat_map(|one| (0..one).map(move |other| (other, one)));
    let distance =
        |(a, b): (usize, usize)| f64::hypot(places[a].0 - places[b].0, places[a].1 - places[b].1);
    let longest = pairs.clone().map(distance).fold(0.0, f64::max);
    let (mut map, mut links) = (TopologyBuilder::default(), String::from("source,target,cost\n"));
    for pair in pairs {
        if random.random_bool(WAXMAN * (-distance(pair) / (WAXMAN * longest)).exp()) {
            let (source, target) = (format!("r{}", pair.0 + 1), format!("r{}", pair.1 + 1));
            let cost = random.random_range(0.3..1.0);
            map.link(&source, &target, cost).ok()?;
            let _ = writeln!(links, "{source},{target},{cost:.2}");
        }
    }
    (map.largest_component()?.routers().len() == places.len()).then_some((places.len(), links))
}
