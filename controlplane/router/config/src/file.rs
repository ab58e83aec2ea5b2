//! The whole file: its tables, and the checks that span them.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use cairn_engine::EngineConfig;
use cairn_input::TomlFile;
use cairn_wire::RouterId;
use serde::Deserialize;
use toml::Spanned;

use crate::lookup::{self, Listeners, Lookups};
use crate::reader::{Key, Located, Reader, Result};
use crate::{
    Config, FaceConfig, Log, NamedStrategy, control, demand, faces, fill, greedy, listen,
    management, paths, readvertise, store, strategy, watch, workers,
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct File {
    name: Key<String>,
    socket: Key<PathBuf>,
    run_dir: Key<PathBuf>,
    state_dir: Key<PathBuf>,
    workers: workers::Keys,
    store: store::Keys,
    forwarding: Forwarding,
    listen: listen::Listen,
    xdp: listen::Xdp,
    greedy: Key<greedy::Keys>,
    management: management::Keys,
    readvertise: readvertise::Keys,
    control: Key<control::Keys>,
    demand: Key<demand::Keys>,
    object: Vec<demand::ObjectKeys>,
    fill: fill::Keys,
    metrics: Key<watch::MetricsKeys>,
    log: Log,
    strategy: Vec<strategy::Keys>,
    face: Vec<faces::Keys>,
    route: Vec<faces::RouteKeys>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Forwarding {
    regions: Vec<Spanned<String>>,
    #[serde(alias = "max_pending")]
    max_pit_entries: Key<usize>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    detour_timeout_ms: Key<usize>,
}

pub(crate) fn config(file: TomlFile, lookups: Lookups<'_>) -> Result<Config> {
    let (keys, read) = (file.parse::<File>()?, Reader(&file));
    let engine = EngineConfig::new(RouterId(0), 0);
    let most = EngineConfig::MAX_CAPACITY;
    let run_dir = paths::or_default(&read, &keys.run_dir, || paths::run_dir(file.path()))?;
    let mut faces = faces::faces(&read, &keys.face)?;
    let ethernet: Vec<_> =
        keys.listen.ethernet.iter().map(|text| read.name(text)).collect::<Result<_>>()?;
    faces::add_multicast(&mut faces, &ethernet, keys.listen.ad_hoc);
    let detour_timeout = read.number(&keys.forwarding.detour_timeout_ms, 1..=60_000)?;
    let store = store::store(&read, &keys.store, &engine)?;
    let strategies =
        keys.strategy.iter().map(|keys| Ok((read.prefix(&keys.prefix)?, read.parse(&keys.name)?)));
    let name = keys.name.as_ref().map_or_else(|| Ok(paths::name()), |name| read.name(name))?;
    let control = keys.control.as_ref().map(|keys| control::control(&read, keys, &name));
    let control = control.transpose()?;
    let mut listeners = Listeners::new(lookups);
    check_listeners(Config {
        greedy: greedy::greedy(&read, &keys.greedy, control.as_ref(), (&name, &faces))?,
        control,
        demand: demand::counting(&read, &keys.demand, &keys.object, keys.control.is_some())?,
        fill: fill::filling(&read, &keys.fill)?,
        name,
        socket: paths::or_default(&read, &keys.socket, || {
            paths::socket(file.path(), &run_dir.value)
        })?,
        run_dir,
        state_dir: paths::or_default(&read, &keys.state_dir, || paths::state_dir(file.path()))?,
        cpus: workers::cpus(&read, &keys.workers.cpus)?,
        store_capacity: store.capacity,
        store_max_capacity: store.max_capacity,
        regions: keys
            .forwarding
            .regions
            .iter()
            .map(|text| read.prefix(text))
            .collect::<Result<_>>()?,
        strategies: NamedStrategy::defaults().map(Ok).chain(strategies).collect::<Result<_>>()?,
        access: management::access(&read, &keys.management)?,
        readvertise: readvertise::readvertising(&read, &keys.readvertise)?,
        interfaces: interfaces(&read, &keys, &faces)?,
        ethernet,
        store_bytes: store.bytes,
        disk: store.disk,
        max_digest_bytes: store.digest_bytes,
        caching: store.caching,
        pending_capacity: (read.number(&keys.forwarding.max_pit_entries, 1..=most)?)
            .unwrap_or(engine.pending_capacity),
        detour_timeout: detour_timeout
            .map_or(engine.detour_timeout, |ms| Duration::from_millis(ms as u64)),
        udp: listeners.addresses(&read, &keys.listen.udp)?,
        tcp: listeners.addresses(&read, &keys.listen.tcp)?,
        websocket: listeners.addresses(&read, &keys.listen.websocket)?,
        multicast: listen::multicast(&read, &keys.listen)?,
        memif: keys
            .listen
            .memif
            .as_ref()
            .map(|_| paths::or_default(&read, &keys.listen.memif, PathBuf::new))
            .transpose()?,
        limits: listen::limits(&read, &keys.listen)?,
        xdp: listen::xdp(&read, &keys.xdp)?,
        routes: faces::routes(&read, &keys.route, &faces)?,
        metrics: keys
            .metrics
            .as_ref()
            .map(|keys| watch::metrics(&read, keys, &mut listeners))
            .transpose()?,
        log: keys.log,
        named_listeners: listeners.named,
        unresolved: lookup::resolve_faces(&read, (&mut faces, &keys.face), lookups),
        faces,
        file,
        has_file: false,
    })
}

/// Every interface that gets XDP. A UDP group has no need of it.
fn interfaces(
    read: &Reader<'_>,
    keys: &File,
    faces: &[FaceConfig],
) -> Result<Vec<Located<String>>> {
    let of_faces = keys.face.iter().zip(faces).filter(|it| it.1.spec.interface.is_none());
    let of_faces = of_faces.filter_map(|it| it.0.interface.as_ref());
    let mut interfaces = Vec::<Located<_>>::new();
    for text in of_faces.chain(&keys.listen.ethernet).chain(&keys.xdp.interfaces) {
        let value = read.name(text)?;
        if interfaces.iter().all(|known| known.value != value) {
            interfaces.push(Located { value, span: Some(text.span()) });
        }
    }
    Ok(interfaces)
}

/// Refuses what no machine could listen on.
fn check_listeners(config: Config) -> Result<Config> {
    for socket in config.memif.iter().chain([&config.socket]).filter(|it| it.span.is_some()) {
        if socket.value.as_os_str().len() >= 108 {
            let path = socket.value.display();
            let message = format!("{path} is too long for a socket; keep it under 108 bytes");
            return Err(config.error(socket, message));
        }
    }
    if let Some(memif) = config.memif.as_ref().filter(|it| it.value == config.socket.value) {
        return Err(
            config.error(memif, "this is the router's `socket` already; choose another path")
        );
    }
    let udp = config.udp.iter().map(|it| ("udp", it));
    let (all, mut seen) = (udp.chain(config.tcp_listeners().map(|it| ("tcp", it))), HashSet::new());
    for (kind, address) in all.filter(|it| it.1.value.port() != 0) {
        if !seen.insert((kind, address.value)) {
            let message = format!("the config listens on {} twice; keep one", address.value);
            return Err(config.error(address, message));
        }
    }
    Ok(config)
}
