//! Each router's config file.

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use cairn_config::{Config, allowed_cpus, eviction_name};
use cairn_engine::Search;
use cairn_input::InputError;
use cairn_model::RouterId;
use cairn_plan::Algorithm;
use toml::{Table, Value, toml};

use super::links::origin_shaping;
use super::{Control, Lab};

/// The names of the faces to hosts. The other faces have the names of routers.
pub(super) const CLIENT: &str = "(client)";
pub(super) const ORIGIN: &str = "(origin)";

/// Tables are merged, lists of tables are joined, and any other value is replaced.
fn merge(into: &mut Table, from: Table) {
    for (key, value) in from {
        // A config that has a key under both its names is refused.
        let key = match key.as_str() {
            "max_pending" => "max_pit_entries".into(),
            "max_guest_routes" => "max_unprivileged_routes".into(),
            _ => key,
        };
        match (into.get_mut(&key), value) {
            (Some(Value::Table(old)), Value::Table(new)) => merge(old, new),
            (Some(Value::Array(old)), Value::Array(new)) if new.iter().all(Value::is_table) => {
                old.extend(new);
            }
            (_, value) => _ = into.insert(key, value),
        }
    }
}

impl Lab {
    /// With the links and the routes as they are now.
    pub(super) fn config(&self, router: RouterId) -> Result<String> {
        let (scenario, at, cpus) = (self.scenario(), router.index(), allowed_cpus());
        let (name, cpu) = (scenario.topology().name(router), cpus[at % cpus.len()] as u32);
        let (address, frames) =
            (self.wiring.address(router).to_string(), self.wiring.frames() as u32);
        let detour_timeout_ms = self.limits.detour_timeout_ms(scenario);
        let max_pit_entries = scenario.simulation().max_pending;
        let (store, faces) = (self.store(router), self.faces(router)?);
        let mut config = toml! {
            name = name
            face = faces
            store = store
            workers.cpus = [cpu]
            listen.udp = [address]
            xdp.frames = frames
            forwarding = { detour_timeout_ms = detour_timeout_ms, max_pit_entries = max_pit_entries }
        };
        merge(&mut config, self.greedy_keys()?);
        merge(&mut config, self.control(router));
        for text in
            [Some(&self.setup.config), self.setup.configs.get(&router)].into_iter().flatten()
        {
            merge(&mut config, text.parse().context("the extra config is not TOML")?);
        }
        let mut text = toml::to_string(&config)?;
        self.check(router, &text)?;
        self.write_routes(router, &mut text)?;
        Ok(text)
    }

    /// A fault in keys from a user's file is blamed on that file.
    fn check(&self, router: RouterId, text: &str) -> Result<(), InputError> {
        let Some(file) = &self.setup.config_file else { return Ok(()) };
        let path = self.router_folder(router).join("router.toml");
        // Its own paths may lead through the folder, which is yet to be made.
        _ = std::fs::create_dir_all(self.router_folder(router));
        Config::from_text(&path, text).map(drop).map_err(|error| {
            let alone = Config::read(Some(file)).err().filter(|it| it.message() == error.message());
            alone.unwrap_or_else(|| InputError::new(file, None, error.message()))
        })
    }

    pub(super) fn router_folder(&self, router: RouterId) -> PathBuf {
        self.folder.join(router.index().to_string())
    }

    fn store(&self, router: RouterId) -> Table {
        let (it, scenario) = (self.setup.caching, self.scenario());
        let capacity = u64::from(scenario.cache(router)).min(self.content.chunks());
        let centrality = match it.name() {
            "cl4m" => scenario.topology().betweenness()[router.index()],
            _ => it.centrality,
        };
        let milliseconds = |span: std::time::Duration| span.as_millis().clamp(1, 86_400_000) as u32;
        let mut store = toml! {
            strategy = (it.name())
            capacity = (capacity as i64)
            eviction = (eviction_name(it.evicts()))
            cached_bit = (format!("{:?}", it.cached_bit).to_lowercase())
            probability = (it.probability)
            time_window = (it.time_window)
            centrality = centrality
            half_life = (it.half_life)
            radius = (it.radius)
            false_positives = (it.false_positives)
            refresh_ms = (milliseconds(it.refresh))
            refresh_change = (it.refresh_change)
        };
        store.extend(it.expiry.map(|span| ("expiry_ms".into(), milliseconds(span).into())));
        store
    }

    fn control(&self, router: RouterId) -> Table {
        let key = format!("../{}", Self::key_file(router));
        let mut keys = match (self.setup.control, self.scenario().radius()) {
            (Control::Static, _) => return Table::new(),
            (Control::Controller, _) => {
                toml! { control = { anchor = "../controller.cert", key = key } }
            }
            (Control::Talks(Algorithm::Fin), Some(radius)) => {
                toml! { control = { algorithm = "fin", radius = (radius.clamp(1, 64)) } }
            }
            (Control::Talks(algorithm), _) => toml! { control.algorithm = (algorithm.to_string()) },
        };
        if let Some(period) = self.setup.period {
            merge(&mut keys, toml! { control.period_s = (period.as_secs_f64()) });
        }
        if let Some(half_life) = self.setup.half_life {
            merge(&mut keys, toml! { demand.half_life_s = (half_life.as_secs_f64()) });
        }
        keys
    }

    fn faces(&self, router: RouterId) -> Result<Vec<Table>> {
        let (scenario, topology) = (self.scenario(), self.scenario().topology());
        let mut faces = Vec::new();
        for (other, index) in topology.neighbours(router) {
            let link = &topology.links()[index];
            let mut face = self.wiring.links[index][usize::from(link.target == router)].clone();
            face.extend(toml! { name = (topology.name(other)) peer = true cost = (link.cost) });
            face.extend(Table::try_from(self.shaping_in_force(index))?);
            if self.setup.caching.search() == Search::Hash {
                let is_behind = |&it: &RouterId| {
                    scenario.cache(it) > 0 && topology.next_hop(router, it) == Some(other)
                };
                let members = topology.routers().filter(is_behind).map(|it| topology.name(it));
                face.insert("routers".into(), Vec::from_iter(members).into());
            }
            faces.push(face);
        }
        if let Some(mut face) = self.wiring.origins[router.index()].clone() {
            let delay_ms = origin_shaping(scenario)?.delay_ms;
            face.extend(
                toml! { name = ORIGIN cost = (scenario.origin_cost()) delay_ms = delay_ms },
            );
            faces.push(face);
        }
        if let Some(mut face) = self.wiring.clients[router.index()].clone() {
            face.insert("name".into(), CLIENT.into());
            faces.push(face);
        }
        Ok(faces)
    }

    /// There may be one for each object, so they take no detour through a [`Table`].
    fn write_routes(&self, router: RouterId, text: &mut String) -> std::fmt::Result {
        let mut write = |prefix: &dyn std::fmt::Display, face: &str, cost: u32| {
            let [prefix, face] = [prefix.to_string(), face.into()].map(Value::from);
            write!(text, "\n[[route]]\nprefix = {prefix}\nface = {face}\ncost = {cost}\n")
        };
        for prefix in [None, Some(router)].iter().filter_map(|it| self.served.get(it)).flatten() {
            write(prefix, ORIGIN, 0)?;
        }
        if self.setup.coordinates && self.wiring.clients[router.index()].is_some() {
            write(&"/greedy", CLIENT, 0)?;
        }
        let topology = self.scenario().topology();
        let mut routes = self.routes[router.index()].iter();
        routes.try_for_each(|it| write(&it.prefix, topology.name(it.next_hop), it.cost))
    }
}
