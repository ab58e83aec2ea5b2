//! What a reload may change, in a form that can go from the supervisor to the control process.
//!
//! Only the supervisor reads files, so both processes end with the same values.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::error::Error;
use std::net::SocketAddr;
use std::time::Duration;

use cairn_engine::Search;
use cairn_input::InputError;
use cairn_tables::{FaceId, FaceSpec, FarEnd, NextHop, Remote};
use cairn_trust::Certificate;
use serde::{Deserialize, Serialize};

use crate::{Access, Config, FaceConfig, Filling, Located, Log, RouteConfig, TrustSchema, caching};

type Certificates = Vec<Vec<u8>>;

/// The part of a config that can change while the router runs. Names are URIs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Revision {
    faces: Vec<FaceConfig>,
    routes: Vec<(String, FaceId, u32, [bool; 2])>,
    strategies: Vec<(String, String)>,
    capacity: usize,
    allow: Option<Vec<String>>,
    idle_timeout: Duration,
    access: (Option<Vec<u32>>, Option<Certificates>, bool, Certificates),
    max_guest_routes: usize,
    #[serde(default)]
    schemas: [Option<(String, Certificates)>; 3],
    fill: (f64, Duration, Certificates),
    demand: Option<(Option<Duration>, f64)>,
    log: Log,
}

fn wires(certificates: &[Certificate]) -> Certificates {
    certificates.iter().map(|it| it.wire().into()).collect()
}

fn certificates(wires: Certificates) -> Result<Vec<Certificate>, Box<dyn Error>> {
    wires.iter().map(|wire| Ok(Certificate::from_packet(wire)?)).collect()
}

fn addresses(list: &[Located<SocketAddr>]) -> BTreeSet<SocketAddr> {
    list.iter().map(|it| it.value).collect()
}

fn peers(config: &Config) -> HashSet<FarEnd<'_>> {
    config.faces.iter().filter(|face| face.spec.peer).map(|face| face.spec.far_end()).collect()
}

impl Config {
    /// What takes a router that runs with this config to `new`. A reload is whole or not at all, so
    /// one key that needs a restart refuses it.
    pub fn revision(&self, new: &Self) -> Result<Revision, InputError> {
        let fix = "run `cairn restart`, or set it back";
        if let Some(key) = self.first_fixed_change(new) {
            return Err(new
                .file
                .error_at_key(&key, format!("a reload cannot change `{key}`; {fix}")));
        }
        let is_new = |it: &&Located<_>| self.interfaces.iter().all(|old| old.value != it.value);
        if let Some(interface) = new.interfaces.iter().find(is_new) {
            let message = format!("a reload cannot add the interface {}; {fix}", interface.value);
            return Err(new.error(interface, message));
        }
        if new.store_max_capacity > self.store_max_capacity {
            let most = self.store_max_capacity;
            let message = format!("the store started with room for {most} (`max_capacity`); {fix}");
            return Err(new.file.error_at_key("store.capacity", message));
        }
        if self.caching.search() == Search::Neighbours && peers(self) != peers(new) {
            let message = format!("under neighbour search a reload cannot change the peers; {fix}");
            return Err(new.file.error_at_key("face", message));
        }
        let (access, fill) = (&new.access, &new.fill);
        let route = |it: &RouteConfig| {
            (it.prefix.to_string(), it.hop.face, it.hop.cost, [it.child_inherit, it.capture])
        };
        let strategies = new.strategies.iter();
        Ok(Revision {
            faces: new.faces.clone(),
            routes: new.routes.iter().map(route).collect(),
            strategies: strategies.map(|(at, it)| (at.to_string(), it.name.to_string())).collect(),
            capacity: new.store_capacity,
            allow: new.allowed_subnets(),
            idle_timeout: new.limits.idle_timeout,
            access: (
                access.users.clone(),
                access.keys.as_deref().map(wires),
                access.open_registration,
                wires(&access.trust_anchors),
            ),
            schemas: [
                &access.localhost_security,
                &access.localhop_security,
                &access.prefix_announcement_validation,
            ]
            .map(|it| it.as_ref().map(|it| (it.text.clone(), wires(&it.schema.anchors)))),
            max_guest_routes: access.max_guest_routes,
            fill: (fill.rate, fill.refresh, wires(&fill.trust_anchors)),
            demand: new.demand.as_ref().map(|it| (it.half_life, it.threshold)),
            log: new.log,
        })
    }

    /// Every field is named here, so a new one cannot be left out of both this and [`Revision`].
    fn first_fixed_change(&self, new: &Self) -> Option<String> {
        #[rustfmt::skip]
        let Self {
            name, socket, run_dir, state_dir, cpus, store_bytes, max_digest_bytes, caching,
            pending_capacity, detour_timeout, regions, control, demand, fill, ethernet, udp, tcp,
            websocket, multicast, memif, readvertise,
            limits, xdp, greedy, metrics, disk,
            file: _, has_file: _, store_capacity: _, store_max_capacity: _, strategies: _,
            access: _, interfaces: _, faces: _, routes: _, log: _, named_listeners: _,
            unresolved: _,
        } = self;
        let counted = |it: &crate::Counting| (it.objects, it.rules.clone());
        let served = |it: &crate::Metrics| (it.listen.value, it.max_faces);
        let [disk, new_disk] = [disk, &new.disk].map(Option::as_ref);
        // The default follows the CPUs that the process happens to be allowed just now.
        let has_cpus = cpus.span.is_some() || new.cpus.span.is_some();
        let changes = [
            ("name", *name != new.name),
            ("run_dir", run_dir.value != new.run_dir.value),
            ("socket", socket.value != new.socket.value),
            ("state_dir", state_dir.value != new.state_dir.value),
            ("workers.cpus", has_cpus && cpus.value != new.cpus.value),
            ("store.max_bytes", *store_bytes != new.store_bytes),
            ("store.disk_path", disk.map(|it| &it.path.value) != new_disk.map(|it| &it.path.value)),
            ("store.disk_bytes", disk.map(|it| it.bytes) != new_disk.map(|it| it.bytes)),
            (
                "store.disk_bytes_per_day",
                disk.map(|it| it.bytes_per_day) != new_disk.map(|it| it.bytes_per_day),
            ),
            ("store.max_digest_bytes", *max_digest_bytes != new.max_digest_bytes),
            ("store.strategy", caching.name() != new.caching.name()),
            ("forwarding.max_pit_entries", *pending_capacity != new.pending_capacity),
            ("forwarding.detour_timeout_ms", *detour_timeout != new.detour_timeout),
            ("forwarding.regions", *regions != new.regions),
            ("listen.ethernet", *ethernet != new.ethernet),
            ("listen.udp", addresses(udp) != addresses(&new.udp)),
            ("listen.tcp", addresses(tcp) != addresses(&new.tcp)),
            ("listen.websocket", addresses(websocket) != addresses(&new.websocket)),
            ("listen.multicast", multicast.interfaces != new.multicast.interfaces),
            ("listen.multicast_groups", multicast.groups != new.multicast.groups),
            ("listen.ad_hoc", multicast.ad_hoc != new.multicast.ad_hoc),
            (
                "listen.memif",
                memif.as_ref().map(|it| &it.value) != new.memif.as_ref().map(|it| &it.value),
            ),
            ("listen.max_faces", limits.max_faces != new.limits.max_faces),
            ("xdp.mode", xdp.fastest != new.xdp.fastest),
            ("xdp.frames", xdp.frames != new.xdp.frames),
            ("xdp.busy_poll", xdp.busy_poll != new.xdp.busy_poll),
            ("control", *control != new.control),
            ("readvertise", *readvertise != new.readvertise),
            ("greedy", *greedy != new.greedy),
            ("demand", demand.as_ref().map(counted) != new.demand.as_ref().map(counted)),
            ("metrics", metrics.as_ref().map(served) != new.metrics.as_ref().map(served)),
            (
                "fill.trust_anchors",
                fill.trust_anchors.is_empty() != new.fill.trust_anchors.is_empty(),
            ),
        ];
        let key = changes.into_iter().find(|(_, differs)| *differs).map(|(key, _)| key.into());
        key.or_else(|| {
            // Each look at a key's text parses the whole file.
            (*caching != new.caching).then_some(())?;
            let mut options = caching::keys().map(|key| format!("store.{key}"));
            let option = options.find(|key| self.file.text_of(key) != new.file.text_of(key));
            Some(option.unwrap_or("store".into()))
        })
    }

    /// `listen.allow`, as text.
    pub fn allowed_subnets(&self) -> Option<Vec<String>> {
        Some(self.limits.allow.as_ref()?.iter().map(ToString::to_string).collect())
    }

    /// This config with a revision applied.
    pub fn revised(&self, revision: Revision) -> Result<Self, Box<dyn Error>> {
        let Revision { faces, routes, strategies, capacity, allow, access, fill, .. } = revision;
        let route = |(prefix, face, cost, [child_inherit, capture]): (String, _, _, [_; 2])| {
            Ok(RouteConfig {
                prefix: prefix.parse()?,
                hop: NextHop { face, cost },
                child_inherit,
                capture,
            })
        };
        let strategy = |(prefix, name): (String, String)| Ok((prefix.parse()?, name.parse()?));
        let mut new = self.clone();
        (new.faces, new.store_capacity, new.log) = (faces, capacity, revision.log);
        new.routes = routes.into_iter().map(route).collect::<Result<_, Box<dyn Error>>>()?;
        new.strategies =
            strategies.into_iter().map(strategy).collect::<Result<_, Box<dyn Error>>>()?;
        new.limits.allow =
            allow.map(|all| all.iter().map(|it| it.parse()).collect()).transpose()?;
        new.limits.idle_timeout = revision.idle_timeout;
        let schema = |(text, anchors)| -> Result<_, Box<dyn Error>> {
            Ok(TrustSchema::parse(self.file.path(), text, Some(certificates(anchors)?))?)
        };
        let [localhost, localhop, announcements] =
            revision.schemas.map(|it| it.map(schema).transpose());
        new.access = Access {
            localhost_security: localhost?,
            localhop_security: localhop?,
            prefix_announcement_validation: announcements?,
            users: access.0,
            keys: access.1.map(certificates).transpose()?,
            open_registration: access.2,
            max_guest_routes: revision.max_guest_routes,
            trust_anchors: certificates(access.3)?,
        };
        new.fill = Filling { rate: fill.0, refresh: fill.1, trust_anchors: certificates(fill.2)? };
        if let Some((counting, revised)) = new.demand.as_mut().zip(revision.demand) {
            (counting.half_life, counting.threshold) = revised;
        }
        Ok(new)
    }

    /// Gives faces and routes the identifiers that a running data plane has for these far ends. A
    /// face that it lacks gets one that it never uses.
    pub fn bind(&mut self, find: impl Fn(&Remote) -> Option<FaceId>) {
        self.bind_by(|spec| find(&spec.remote));
    }

    /// The same, for a caller that also knows faces by their host names.
    #[doc(hidden)]
    pub fn bind_by(&mut self, find: impl Fn(&FaceSpec) -> Option<FaceId>) {
        let mut new = HashMap::new();
        for (at, face) in (0..).zip(&mut self.faces) {
            let id = find(&face.spec).unwrap_or(FaceId(u32::MAX - at));
            new.insert(std::mem::replace(&mut face.id, id), id);
        }
        for RouteConfig { hop, .. } in &mut self.routes {
            hop.face = new.get(&hop.face).copied().unwrap_or(hop.face);
        }
    }
}
