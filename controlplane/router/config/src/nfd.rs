//! Turning an `nfd.conf` into a config. Each setting is carried over, is what Cairn does anyway, or
//! is named as left out.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use cairn_input::InputError;
use cairn_wire::NameBuf;
use toml::{Table, Value};

use crate::info::{self, Entry};
use crate::listen::NFD_GROUPS;
use crate::uri::GROUP_PORT;
use crate::{Config, NamedStrategy};

const SECTIONS: [&str; 7] =
    ["general", "log", "forwarder", "tables", "face_system", "authorizations", "rib"];
const PRIVILEGES: [&str; 4] = ["faces", "fib", "cs", "strategy-choice"];

/// What Cairn does without being told.
const THE_SAME: [(&str, &str); 9] = [
    ("forwarder.default_hop_limit", "0"),
    ("tables.cs_unsolicited_policy", "drop-all"),
    ("face_system.general.enable_congestion_marking", "yes"),
    ("face_system.tcp.local.whitelist.subnet", "127.0.0.0/8"),
    ("face_system.tcp.local.whitelist.subnet", "::1/128"),
    ("face_system.udp.unicast_mtu", "8800"),
    ("face_system.ether.listen", "yes"),
    ("face_system.ether.mcast", "yes"),
    ("face_system.ether.mcast_group", "01:00:5E:00:17:AA"),
];

/// Why a setting whose path starts like this has no counterpart.
const REASONS: [(&str, &str); 7] = [
    ("log.", "`level` under [log] is one for all modules"),
    ("forwarder.default_hop_limit", "nonces and the dead nonce list end loops"),
    ("tables.cs_unsolicited_policy", "Data that nobody asked for could poison or flush the store"),
    (
        "face_system.general.enable_congestion_marking",
        "switch it off for one face, with `congestion_marking` in its [[face]] or with nfdc",
    ),
    (
        "face_system.udp.unicast_mtu",
        "set `mtu` in a [[face]]; a face that a neighbour opens takes its MTU from nfdc alone",
    ),
    ("face_system.tcp.local.", "TCP is local from loopback, and only from there"),
    (
        "face_system.ether.",
        "an interface in `ethernet` under [listen] always listens, and has NFD's group",
    ),
];

/// A config that does what an `nfd.conf` does, as far as Cairn can.
#[derive(Debug)]
pub struct Converted {
    /// The TOML file.
    pub text: String,
    /// Each setting that it lacks, with the line and the reason, and anything that makes it invalid.
    pub warnings: Vec<InputError>,
}

/// `text` is that of the file at `path`.
pub fn from_nfd_conf(path: &Path, text: &str) -> Result<Converted, InputError> {
    let entries = info::read(path, text)?;
    let stranger = entries.iter().find(|it| it.within.is_empty() && !SECTIONS.contains(&&*it.key));
    if stranger.is_some() || entries.is_empty() {
        let why = format!("an nfd.conf has only the sections {}", SECTIONS.join(", "));
        return Err(InputError::new(path, stranger.map(|it| it.line), why));
    }
    let (done, config, warnings) = (vec![false; entries.len()], Table::new(), Vec::new());
    let mut it = Converter { path, entries: &entries, done, config, warnings };
    it.tables()?;
    it.faces()?;
    it.management();
    it.readvertising()?;
    for (at, entry) in entries.iter().enumerate() {
        if !it.done[at] && entry.inside.is_none() && !is_the_same(entry) {
            let reason = REASONS.iter().find(|it| entry.path().starts_with(it.0));
            it.leave_out(at, reason.map_or("Cairn has no such setting", |it| it.1));
        }
    }
    let (text, mut warnings) = (it.config.to_string(), it.warnings);
    warnings.sort_by_key(InputError::line);
    if let Err(error) = Config::from_text(Path::new("cairn.toml"), &text) {
        let why = format!("the converted config needs mending: {}", error.message());
        warnings.push(InputError::new(path, None, why));
    }
    Ok(Converted { text, warnings })
}

fn is_the_same(entry: &Entry) -> bool {
    THE_SAME.iter().any(|it| it.0 == entry.path() && it.1.eq_ignore_ascii_case(&entry.value))
}

struct Converter<'a> {
    path: &'a Path,
    entries: &'a [Entry],
    /// Which of them have been carried over or named.
    done: Vec<bool>,
    config: Table,
    warnings: Vec<InputError>,
}

impl<'a> Converter<'a> {
    fn all(&self, path: &str) -> Vec<usize> {
        Vec::from_iter((0..self.entries.len()).filter(|&at| self.entries[at].path() == path))
    }

    /// The positions of what is inside the entry at `at`.
    fn inside(&self, at: usize) -> std::ops::Range<usize> {
        at + 1..at + 1 + self.entries[at].inside.unwrap_or(0)
    }

    fn inside_all(&self, path: &str) -> Vec<usize> {
        Vec::from_iter(self.all(path).into_iter().flat_map(|at| self.inside(at)))
    }

    fn take(&mut self, at: usize) -> &'a Entry {
        let end = self.inside(at).end;
        self.done[at..end].fill(true);
        &self.entries[at]
    }

    /// The last value of a key.
    fn value<T>(
        &mut self,
        path: &str,
        wanted: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, InputError> {
        let mut last = None;
        for at in self.all(path) {
            let Entry { value, line, .. } = self.take(at);
            let why = format!("`{path}` must be {wanted}, not `{value}`");
            last = Some(parse(value).ok_or_else(|| InputError::new(self.path, Some(*line), why))?);
        }
        Ok(last)
    }

    fn switch(&mut self, path: &str) -> Result<Option<bool>, InputError> {
        self.value(path, "yes or no", |it| ["yes", "no"].contains(&it).then_some(it == "yes"))
    }

    /// A switch that is on by default.
    fn is_on(&mut self, path: &str) -> Result<bool, InputError> {
        Ok(self.switch(path)?.unwrap_or(true))
    }

    fn number(&mut self, path: &str) -> Result<Option<u32>, InputError> {
        self.value(path, "a whole number", |it| it.parse().ok())
    }

    fn leave_out(&mut self, at: usize, why: &str) {
        let entry = self.take(at);
        let setting = format!("{} {}", entry.path(), entry.value);
        self.warn(at, format!("`{}` is not carried over: {why}", setting.trim_end()));
    }

    fn warn(&mut self, at: usize, message: impl Into<String>) {
        self.warnings.push(InputError::new(self.path, Some(self.entries[at].line), message.into()));
    }

    fn set(&mut self, table: &str, key: &str, value: impl Into<Value>) {
        let value = value.into();
        if value.as_array().is_none_or(|list| !list.is_empty())
            && let Value::Table(table) = self.config.entry(table).or_insert(Table::new().into())
        {
            table.insert(key.into(), value);
        }
    }

    /// NFD finds a file from the folder of its config.
    fn file(&self, name: &str) -> String {
        let path = self.path.with_file_name("").join(name);
        std::path::absolute(&path).unwrap_or(path).display().to_string()
    }

    fn tables(&mut self) -> Result<(), InputError> {
        let level = |it: &str| match it {
            "NONE" | "FATAL" | "ERROR" => Some("error"),
            "WARN" => Some("warn"),
            "INFO" => Some("info"),
            _ => ["DEBUG", "TRACE", "ALL"].contains(&it).then_some("debug"),
        };
        if let Some(level) = self.value("log.default_level", "a level such as INFO", level)? {
            self.set("log", "level", level);
        }
        if let Some(packets) = self.number("tables.cs_max_packets")? {
            self.set("store", "capacity", packets);
        }
        let policy = |it: &str| match it {
            "lru" => Some("lru"),
            _ => (it == "priority_fifo").then_some("fifo"),
        };
        if let Some(policy) = self.value("tables.cs_policy", "lru or priority_fifo", policy)? {
            self.set("store", "eviction", policy);
        }
        let regions = self.inside_all("tables.network_region").into_iter();
        let regions = Vec::from_iter(regions.map(|at| self.take(at).key.clone()));
        self.set("forwarding", "regions", regions);
        let mut choices = Vec::new();
        for at in self.inside_all("tables.strategy_choice") {
            let Entry { key: prefix, value: name, .. } = self.take(at);
            match (prefix.parse::<NameBuf>(), name.parse::<NamedStrategy>()) {
                (Err(why), _) => self.leave_out(at, &why.to_string()),
                (_, Err(why)) => self.leave_out(at, &why.to_string()),
                _ => choices.push(Table::from_iter(
                    [("prefix", prefix), ("name", name)].map(|it| (it.0.into(), (**it.1).into())),
                )),
            }
        }
        self.config.extend((!choices.is_empty()).then(|| ("strategy".into(), choices.into())));
        Ok(())
    }

    fn faces(&mut self) -> Result<(), InputError> {
        let socket = self.value("face_system.unix.path", "a path", |it| Some(it.to_owned()))?;
        self.config.extend(socket.map(|path| ("socket".into(), path.into())));
        for (kind, usual) in [("udp", 6363u16), ("tcp", 6363), ("websocket", 9696)] {
            let key = |key| format!("face_system.{kind}.{key}");
            let port = self.value(&key("port"), "a port", |it| it.parse().ok())?.unwrap_or(usual);
            let has_section = !self.all(&format!("face_system.{kind}")).is_empty();
            let (listens, mut addresses) = (self.is_on(&key("listen"))? && has_section, Vec::new());
            for (switch, any) in [("enable_v4", "0.0.0.0"), ("enable_v6", "[::]")] {
                addresses.extend(
                    (self.is_on(&key(switch))? && listens).then(|| format!("{any}:{port}")),
                );
            }
            self.set("listen", kind, addresses);
        }
        for at in self.all("face_system.tcp.local.whitelist") {
            if self.inside(at).is_empty() {
                self.leave_out(at, "TCP from loopback is always local, and may register prefixes; leave `tcp` under [listen] out to refuse it");
            }
        }
        let idle = self.number("face_system.udp.idle_timeout")?;
        match (idle, self.all("face_system.udp.idle_timeout").pop()) {
            (Some(0), Some(at)) => self.leave_out(at, "a face that a neighbour opens always ends when idle; write a [[face]] for one that stays"),
            _ => idle.into_iter().for_each(|seconds| self.set("listen", "idle_timeout_s", seconds)),
        }
        for at in self.all("face_system.ether.idle_timeout") {
            if self.take(at).value != idle.unwrap_or(600).to_string() {
                self.leave_out(at, "Ethernet faces have the timeout of UDP faces");
            }
        }
        let ad_hoc = self.udp_multicast()?;
        for at in self.all("face_system.ether.mcast_ad_hoc") {
            if (self.take(at).value == "yes") != ad_hoc {
                self.leave_out(at, "all multicast faces follow `ad_hoc` under [listen]; write a [[face]] for one that differs");
            }
        }
        self.ethernet();
        Ok(())
    }

    /// Returns whether the faces are ad hoc.
    fn udp_multicast(&mut self) -> Result<bool, InputError> {
        let key = |key: &str| format!("face_system.udp.{key}");
        let is_on = self.is_on(&key("mcast"))? && !self.all("face_system.udp").is_empty();
        let (ad_hoc, mut groups) = (self.switch(&key("mcast_ad_hoc"))? == Some(true), Vec::new());
        for (suffix, usual) in ["", "_v6"].into_iter().zip(NFD_GROUPS) {
            let parse = |it: &str| {
                it.parse::<IpAddr>()
                    .ok()
                    .filter(|it| it.is_multicast() && it.is_ipv4() == usual.is_ipv4())
            };
            let ip =
                self.value(&key(&format!("mcast_group{suffix}")), "a multicast address", parse)?;
            let port =
                self.value(&key(&format!("mcast_port{suffix}")), "a port", |it| it.parse().ok())?;
            groups.push(SocketAddr::new(ip.unwrap_or(usual), port.unwrap_or(GROUP_PORT)));
        }
        let mut rules =
            Vec::from_iter(self.all(&key("whitelist")).is_empty().then(|| "*".to_owned()));
        for (list, sign) in [("whitelist", ""), ("blacklist", "!")] {
            for at in self.inside_all(&key(list)) {
                match (self.take(at), is_on) {
                    (_, false) => {}
                    (Entry { key, .. }, _) if key == "*" => rules.push(format!("{sign}*")),
                    (Entry { key, value, .. }, _) if key == "ifname" || key == "subnet" => {
                        rules.push(format!("{sign}{value}"))
                    }
                    _ => self.leave_out(
                        at,
                        "`multicast` under [listen] takes interfaces by name or subnet",
                    ),
                }
            }
        }
        if !is_on || rules.iter().all(|it| it.starts_with('!')) {
            return Ok(false);
        }
        self.set("listen", "multicast", rules);
        if groups != NFD_GROUPS.map(|ip| SocketAddr::new(ip, GROUP_PORT)) {
            self.set(
                "listen",
                "multicast_groups",
                Vec::from_iter(groups.iter().map(ToString::to_string)),
            );
        }
        ad_hoc.then(|| self.set("listen", "ad_hoc", true));
        Ok(ad_hoc)
    }

    /// Cairn attaches a program to each interface that it uses, so it takes only those that are named.
    fn ethernet(&mut self) {
        let listed = self.inside_all("face_system.ether.whitelist");
        let is_named =
            |entry: &Entry| entry.key == "ifname" && !entry.value.contains(['*', '?', '[']);
        let are_named = !listed.is_empty() && listed.iter().all(|&at| is_named(&self.entries[at]));
        if are_named && self.inside_all("face_system.ether.blacklist").is_empty() {
            let names = Vec::from_iter(listed.into_iter().map(|at| self.take(at).value.clone()));
            return self.set("listen", "ethernet", names);
        }
        for at in self.all("face_system.ether") {
            self.leave_out(at, "name the interfaces in `ethernet` under [listen]");
        }
    }

    fn management(&mut self) {
        let (entries, mut keys, mut has_any) = (self.entries, Vec::new(), false);
        for at in self.all("authorizations.authorize") {
            let inside = &entries[self.inside(at)];
            let find = |key: &str| inside.iter().find(|it| it.key == key);
            match find("certfile").map_or("", |it| &it.value) {
                "any" => {
                    has_any = true;
                    self.leave_out(at, "Cairn does not let every user manage it; list those other than root in `users` under [management]");
                }
                file if PRIVILEGES.iter().all(|it| find(it).is_some()) => {
                    self.take(at);
                    keys.push(self.file(file));
                }
                _ => self
                    .leave_out(at, "a key in `keys` under [management] would have every privilege"),
            }
        }
        // Keys alone would shut root out.
        self.set(
            "management",
            "users",
            Vec::from_iter((has_any && !keys.is_empty()).then_some("root")),
        );
        self.set("management", "keys", keys);
        for (key, what) in [
            ("localhost_security", "lets any local application register"),
            ("prefix_announcement_validation", "takes any prefix announcement"),
        ] {
            if let (Some(&at), []) = (self.all("rib").first(), &*self.all(&format!("rib.{key}"))) {
                self.warn(at, format!("without `rib.{key}` NFD refuses all, but Cairn {what}; to limit that, set `{key}` under [management]"));
            }
        }
        for key in ["localhost_security", "localhop_security", "prefix_announcement_validation"] {
            for at in self.all(&format!("rib.{key}")) {
                let inside = &entries[self.inside(at)];
                self.take(at);
                let takes_all = inside
                    .iter()
                    .any(|it| it.key == "type" && it.value.eq_ignore_ascii_case("any"));
                let value = |it: &Entry| {
                    if ["file-name", "dir"].contains(&&*it.key) {
                        self.file(&it.value)
                    } else {
                        it.value.clone()
                    }
                };
                let values = Vec::from_iter(inside.iter().map(value));
                if inside.is_empty() {
                    self.leave_out(at, "it has no rule and no trust anchor");
                } else if !takes_all || key == "localhop_security" {
                    self.set(
                        "management",
                        key,
                        info::write(inside.iter().zip(values.iter().map(|it| &**it))),
                    );
                }
            }
        }
        for (path, why) in [
            (
                "rib.localhop_security.trust-anchor.refresh",
                "trust anchors are read again by `cairn reload`",
            ),
            ("face_system.netdev_bound.rule", "write a [[face]] for each remote"),
            ("general.user", "set `User=` in the service"),
            ("general.group", "set `Group=` in the service"),
        ] {
            self.all(path).into_iter().for_each(|at| self.leave_out(at, why));
        }
    }

    fn readvertising(&mut self) -> Result<(), InputError> {
        if self.switch("rib.readvertise_nlsr")? == Some(true) {
            self.set("readvertise", "nlsr", true);
        }
        for (theirs, ours) in [("cost", "cost"), ("refresh_interval", "refresh_s")] {
            let number = self.number(&format!("rib.auto_prefix_propagate.{theirs}"))?;
            number.into_iter().for_each(|number| self.set("readvertise", ours, number));
        }
        for at in self.all("rib.auto_prefix_propagate") {
            let why = "`rib.auto_prefix_propagate` needs NFD's keys: copy each with `cairn key import`, and list it in `keys` under [readvertise]. Its timeout and retries are not carried over";
            self.take(at);
            self.warn(at, why);
        }
        Ok(())
    }
}
