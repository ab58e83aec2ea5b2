//! Checking the keys, and filling in the defaults.

use std::collections::HashSet;
use std::fmt::Display;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use cairn_engine::EngineConfig;
use cairn_input::{InputError, TomlFile};
use cairn_nic::PortOptions;
use cairn_steer::MAX_WORKERS;
use cairn_tables::FaceLimits;
use cairn_tables::MAX_DEPTH;
use cairn_tables::link::IoMode;
use cairn_wire::{NameBuf, RouterId};
use ipnet::IpNet;
use toml::Spanned;

use crate::keys::{self, Key, Mode};
use crate::lookup::{self, Listeners, Lookups};
use crate::{
    Config, Located, NamedStrategy, allowed_cpus, caching, control, defaults, demand, faces, fill,
    greedy, management, store, watch,
};

pub(crate) type Result<T> = std::result::Result<T, InputError>;

/// They go to the data plane in one message.
const MAX_SUBNETS: usize = 1000;

pub(crate) struct Reader<'a>(pub &'a TomlFile);

impl Reader<'_> {
    pub fn error<T>(&self, at: &Spanned<T>, message: impl Into<String>) -> InputError {
        self.0.error(at.span(), message)
    }

    pub fn number<T: FromStr + PartialOrd + Display>(
        &self,
        key: &Key<T>,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>> {
        let Some(number) = key else { return Ok(None) };
        let checked = caching::number(&number.get_ref().to_string(), range);
        checked.map(Some).map_err(|message| self.error(number, message))
    }

    pub fn seconds(&self, key: &Key<f64>) -> Result<Option<Duration>> {
        Ok(self.number(key, 0.05..=1e7)?.map(Duration::from_secs_f64))
    }

    pub fn parse<T: FromStr<Err: Display>>(&self, text: &Spanned<String>) -> Result<T> {
        text.get_ref().trim().parse().map_err(|error: T::Err| self.error(text, error.to_string()))
    }

    pub fn name(&self, text: &Spanned<String>) -> Result<String> {
        let name = text.get_ref().trim();
        if name.is_empty() || name.len() > 255 || name.chars().any(char::is_control) {
            return Err(self.error(text, "this is no name; write 1 to 255 printable characters"));
        }
        Ok(cairn_model::router_name(name).into())
    }

    pub fn prefix(&self, text: &Spanned<String>) -> Result<NameBuf> {
        let prefix: NameBuf = self.parse(text)?;
        if prefix.as_name().components().count() > MAX_DEPTH {
            return Err(self
                .error(text, format!("a prefix has at most {MAX_DEPTH} components; shorten it")));
        }
        Ok(prefix)
    }

    /// Where a key points. A pipe there would hold up the supervisor in a reload.
    pub fn file(&self, key: &Spanned<PathBuf>) -> Result<PathBuf> {
        let path = self.0.resolve(key.get_ref());
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(self.error(key, format!("{} is not a file; name one", path.display())));
        }
        Ok(path)
    }

    fn interfaces(&self, keys: &keys::File) -> Result<Vec<Located<String>>> {
        let of_faces = keys.face.iter().filter_map(|face| face.interface.as_ref());
        let mut interfaces = Vec::<Located<_>>::new();
        for text in of_faces.chain(&keys.listen.ethernet).chain(&keys.xdp.interfaces) {
            let value = self.name(text)?;
            if interfaces.iter().all(|known| known.value != value) {
                interfaces.push(Located { value, span: Some(text.span()) });
            }
        }
        Ok(interfaces)
    }

    fn path(&self, key: &Key<PathBuf>, default: impl Fn() -> PathBuf) -> Result<Located<PathBuf>> {
        let Some(path) = key else { return Ok(Located { value: default(), span: None }) };
        let value = std::path::absolute(self.0.resolve(path.get_ref()))
            .ok()
            .filter(|_| !path.get_ref().as_os_str().is_empty())
            .ok_or_else(|| self.error(path, "the path is empty; write one, or remove the key"))?;
        Ok(Located { value, span: Some(path.span()) })
    }

    fn cpus(&self, key: &Key<Vec<usize>>) -> Result<Located<Vec<usize>>> {
        // The last CPU is the one least likely to serve the rest of the system's interrupts.
        let Some(cpus) = key else {
            return Ok(Located { value: vec![allowed_cpus().pop().unwrap_or(0)], span: None });
        };
        if !(1..=MAX_WORKERS as usize).contains(&cpus.get_ref().len()) {
            let message = format!("a router has 1 to {MAX_WORKERS} workers; list a CPU for each");
            return Err(self.error(cpus, message));
        }
        Ok(Located { value: cpus.get_ref().clone(), span: Some(cpus.span()) })
    }

    fn subnet(&self, text: &Spanned<String>) -> Result<IpNet> {
        let subnet = text.get_ref().trim();
        subnet.parse().or_else(|_| subnet.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
            self.error(text, format!("`{subnet}` is not a subnet; write one like 192.0.2.0/24"))
        })
    }

    fn limits(&self, listen: &keys::Listen) -> Result<FaceLimits> {
        let mut limits = FaceLimits::default();
        if let Some(subnets) = &listen.allow {
            if let Some(extra) = subnets.get(MAX_SUBNETS) {
                let message = format!("`allow` takes {MAX_SUBNETS} subnets; merge some");
                return Err(self.error(extra, message));
            }
            limits.allow =
                Some(subnets.iter().map(|text| self.subnet(text)).collect::<Result<_>>()?);
        }
        let max_faces = self.number(&listen.max_faces, 0..=FaceLimits::MAX_FACES)?;
        limits.max_faces = max_faces.unwrap_or(limits.max_faces);
        if let Some(seconds) = self.number(&listen.idle_timeout_s, 1..=31_536_000)? {
            limits.idle_timeout = Duration::from_secs(seconds as u64);
        }
        Ok(limits)
    }

    fn xdp(&self, xdp: &keys::Xdp) -> Result<PortOptions> {
        let mut options = PortOptions::default();
        options.fastest = match xdp.mode {
            None | Some(Mode::XdpZerocopy) => IoMode::XdpZerocopy,
            Some(Mode::XdpNative) => IoMode::XdpNative,
            Some(Mode::XdpGeneric) => IoMode::XdpGeneric,
            Some(Mode::Socket) => IoMode::Socket,
        };
        options.busy_poll = xdp.busy_poll;
        if let Some(frames) = self.number(&xdp.frames, 64..=1 << 18)? {
            options.frames = frames.next_power_of_two() as u32;
        }
        Ok(options)
    }
}

/// `run_dir` and `socket`.
pub(crate) fn paths(path: &std::path::Path) -> Result<[PathBuf; 2]> {
    let text = cairn_input::read_text(path)?;
    let file = TomlFile::from_text(path, text.clone());
    // The lines above a syntax error will do if they have the key, or all of the top level.
    let keys = file.parse::<keys::Paths>().or_else(|error| {
        let lines = text.split_inclusive('\n').take(error.line().unwrap_or(1) - 1);
        let has_table = lines.clone().any(|line| line.trim_start().starts_with('['));
        let keys = TomlFile::from_text(path, lines.collect()).parse::<keys::Paths>().ok();
        keys.filter(|keys| has_table || keys.run_dir.is_some()).ok_or(error)
    })?;
    let run_dir = Reader(&file).path(&keys.run_dir, || defaults::run_dir(path))?.value;
    let socket = Reader(&file).path(&keys.socket, || defaults::socket(path, &run_dir))?.value;
    Ok([run_dir, socket])
}

/// Refuses what no machine could listen on.
fn check_listeners(config: Config) -> Result<Config> {
    if config.socket.span.is_some() && config.socket.value.as_os_str().len() >= 108 {
        let path = config.socket.value.display();
        let message = format!("{path} is too long for a socket; keep it under 108 bytes");
        return Err(config.error(&config.socket, message));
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

pub(crate) fn config(file: TomlFile, lookups: Lookups<'_>) -> Result<Config> {
    let (keys, read) = (file.parse::<keys::File>()?, Reader(&file));
    let engine = EngineConfig::new(RouterId(0), 0);
    let most = EngineConfig::MAX_CAPACITY;
    let run_dir = read.path(&keys.run_dir, || defaults::run_dir(file.path()))?;
    let mut faces = faces::faces(&read, &keys.face)?;
    let ethernet: Vec<_> =
        keys.listen.ethernet.iter().map(|text| read.name(text)).collect::<Result<_>>()?;
    faces::add_multicast(&mut faces, &ethernet);
    let detour_timeout = read.number(&keys.forwarding.detour_timeout_ms, 1..=60_000)?;
    let store = store::store(&read, &keys.store, &engine)?;
    let strategies =
        keys.strategy.iter().map(|keys| Ok((read.prefix(&keys.prefix)?, read.parse(&keys.name)?)));
    let name = keys.name.as_ref().map_or_else(|| Ok(defaults::name()), |name| read.name(name))?;
    let control = keys.control.as_ref().map(|keys| control::control(&read, keys, &name));
    let control = control.transpose()?;
    let mut listeners = Listeners::new(lookups);
    check_listeners(Config {
        greedy: greedy::greedy(&read, &keys.greedy, control.as_ref(), (&name, &faces))?,
        control,
        demand: demand::counting(&read, &keys)?,
        fill: fill::filling(&read, &keys.fill)?,
        name,
        socket: read.path(&keys.socket, || defaults::socket(file.path(), &run_dir.value))?,
        run_dir,
        state_dir: read.path(&keys.state_dir, || defaults::state_dir(file.path()))?,
        cpus: read.cpus(&keys.workers.cpus)?,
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
        interfaces: read.interfaces(&keys)?,
        ethernet,
        store_bytes: store.bytes,
        max_digest_bytes: store.digest_bytes,
        caching: store.caching,
        pending_capacity: (read.number(&keys.forwarding.max_pending, 1..=most)?)
            .unwrap_or(engine.pending_capacity),
        detour_timeout: detour_timeout
            .map_or(engine.detour_timeout, |ms| Duration::from_millis(ms as u64)),
        udp: listeners.addresses(&read, &keys.listen.udp)?,
        tcp: listeners.addresses(&read, &keys.listen.tcp)?,
        limits: read.limits(&keys.listen)?,
        xdp: read.xdp(&keys.xdp)?,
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
