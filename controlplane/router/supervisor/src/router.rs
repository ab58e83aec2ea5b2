//! What the supervisor holds, and what each child gets of it.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::SystemTime;

use cairn_admin::SupervisorStatus;
use cairn_config::{Config, Located};
use cairn_control::supervision::{ControlRequest, Notice};
use cairn_control::{Agent, log};
use cairn_engine::EngineConfig;
use cairn_input::InputError;
use cairn_runtime::{
    Dataplane, Interface, Listeners, Port, PortError, PortSockets, bind_tcp, bind_udp,
};
use cairn_tables::link::{self, Channel, ControlEnd, DataplaneEnd, PortReport};
use cairn_tables::{Remote, SharedCounters, Sketch, memory_file};
use rustix::net::sockopt::{set_socket_send_buffer_size, set_socket_send_buffer_size_force};
use rustix::process::{Pid, fchdir, getegid, geteuid, getpid};
use rustix::rand::{GetRandomFlags, getrandom};

use crate::files::{Files, patiently, unusable};
use crate::reload::Reloader;
use crate::{Role, RunError, cpus, process};

/// Room for a window of the largest packets on their way to or from the control process.
const CONTROL_FACE_BYTES: usize = 2 << 20;

pub(crate) struct Router {
    pid: Pid,
    config: Config,
    engine: EngineConfig,
    /// One for each of the config's interfaces.
    ports: Vec<Port>,
    /// For the next data plane. A ring cannot be taken over from a dead one.
    sockets: Option<Vec<PortSockets>>,
    listeners: Listeners,
    admin: UnixListener,
    metrics: Option<TcpListener>,
    /// For the next control process.
    upward: Option<Channel<ControlRequest, Notice>>,
    state: File,
    link: (ControlEnd, DataplaneEnd),
    control_face: (OwnedFd, OwnedFd),
    counters: Arc<SharedCounters>,
    journal: [File; 2],
    started: SystemTime,
    files: Files,
}

impl Router {
    /// Checks first and attaches last, and undoes what it has done if it fails.
    pub fn open(config: Config) -> Result<Self, RunError> {
        cpus::check(&config)?;
        process::raise_limits();
        let mut key = [0; 8];
        getrandom(&mut key, GetRandomFlags::empty()).map_err(io::Error::from)?;
        let mut engine = config.engine(u64::from_ne_bytes(key));
        let sketch =
            config.demand.as_ref().map(|it| Sketch::new(config.cpus.value.len(), it.objects));
        engine.sketch = sketch.transpose()?.map(Arc::new);
        let ports = find_ports(&config, &engine)?;
        let mut files = Files::default();
        let [admin, dump] = files.claim(&config)?;
        let state = (files.lock(&config.state_dir.value, 0o700))
            .map_err(|error| unusable(&config, &config.state_dir, "state_dir", &error))?;
        let listeners = Listeners {
            udp: bind_all(&config, &config.udp, bind_udp)?,
            tcp: bind_all(&config, &config.tcp, bind_tcp)?,
            dump,
            ethernet: config.ethernet.clone(),
            unix: files.listen(&config)?,
        };
        let metrics = config.metrics.iter().map(|it| it.listen.clone());
        let metrics = bind_all(&config, &Vec::from_iter(metrics), bind_tcp)?.pop();
        let control_face = link::socket_pair()?;
        for end in [&control_face.0, &control_face.1] {
            _ = set_socket_send_buffer_size_force(end, CONTROL_FACE_BYTES)
                .or_else(|_| set_socket_send_buffer_size(end, CONTROL_FACE_BYTES));
        }
        let slots = config.limits.slots(config.faces.len());
        let counters = Arc::new(SharedCounters::new(config.cpus.value.len(), slots)?);
        let journal = [memory_file("cairn-journal")?, memory_file("cairn-journal")?];
        let (pid, link, sockets) = (getpid(), link::pair()?, None);
        let mut router = Self {
            pid,
            config,
            engine,
            ports,
            sockets,
            listeners,
            admin,
            metrics,
            upward: None,
            state,
            link,
            control_face,
            counters,
            journal,
            started: SystemTime::now(),
            files,
        };
        router.open_ports()?;
        router.files.keep_folders();
        let Config { name, socket, .. } = &router.config;
        tracing::info!("{name} serves applications on {}", socket.value.display());
        Ok(router)
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Later children start from this config.
    pub fn adopt(&mut self, config: Config) {
        log::configure(config.log);
        (self.engine.peers, self.engine.store_capacity) =
            (config.engine(0).peers, config.store_capacity);
        self.config = config;
    }

    /// Opens what only the supervisor may, for a child that is about to start.
    pub fn prepare(&mut self, role: Role, reloader: &mut Reloader) -> Result<(), RunError> {
        if role == Role::Dataplane {
            return self.open_ports();
        }
        let (downward, upward) = link::pair()?;
        reloader.connect(downward);
        self.upward = Some(upward);
        Ok(())
    }

    fn open_ports(&mut self) -> Result<(), RunError> {
        if self.sockets.is_none() {
            let mut sockets = Vec::new();
            let ports = self.ports.iter_mut().zip(&self.config.interfaces);
            let mut ports = Vec::from_iter(ports.map(|(port, name)| (port.make_way(), port, name)));
            ports.sort_by_key(|(layers_below, ..)| *layers_below);
            for (_, port, name) in ports {
                // Many drivers take the link down for a moment as the program is attached.
                let was_running = Interface::find(&name.value).is_ok_and(|it| it.running);
                port.set_tagged(self.config.faces.iter().any(|face| {
                    matches!(&face.spec.remote, Remote::Ethernet { interface, vlan: Some(_), .. } if *interface == name.value)
                }));
                match port.connect() {
                    Ok(opened) => {
                        announce(&opened.report, was_running);
                        sockets.push(opened);
                    }
                    // The others carry on, and the data plane waits for it to come back.
                    Err(PortError::Missing { name, .. }) => tracing::warn!("{name} is gone"),
                    Err(error) => return Err(self.config.error(name, error.to_string()).into()),
                }
            }
            self.sockets = Some(sockets);
            self.counters.reset();
        }
        Ok(())
    }

    /// Closes the supervisor's copies of a child's sockets, so that they end with it.
    pub fn let_go(&mut self) {
        (self.sockets, self.upward) = (None, None);
    }

    pub fn become_child(self, role: Role, reloader: Reloader) -> ! {
        log::rename(if role == Role::Control { "control" } else { "dataplane" });
        let Err(error) = self.run_child(role, reloader.into_status());
        tracing::error!("the {} cannot go on: {error}", role.name());
        let outdated = error.kind() == ErrorKind::StaleNetworkFileHandle;
        std::process::exit(if outdated { process::OUTDATED } else { process::FAILED })
    }

    fn run_child(self, role: Role, status: SupervisorStatus) -> io::Result<Infallible> {
        let Self { pid, config, engine, link, control_face, counters, .. } = self;
        // Only the supervisor holds the attachments and the lock, so that they go when it does.
        drop(self.ports);
        self.files.disown();
        cpus::avoid_workers(&config);
        // Root without its capabilities still owns root's files, and cannot write to another's
        // folder.
        let (owner, folder) = ((geteuid().as_raw(), getegid().as_raw()), self.state.metadata()?);
        let user = (geteuid().is_root() && folder.uid() != 0).then(|| (folder.uid(), folder.gid()));
        if role == Role::Dataplane {
            drop((self.admin, self.metrics, self.state, self.journal, link.0, control_face.0));
            process::confine(pid, c"cairn-dataplane", user)?;
            let ports = self.sockets.unwrap_or_default();
            let interfaces = config.interfaces.into_iter().map(|name| name.value);
            let dataplane = Dataplane {
                absent: interfaces
                    .filter(|name| ports.iter().all(|port| port.interface.name != *name))
                    .collect(),
                engine,
                cpus: config.cpus.value,
                ports,
                listeners: self.listeners,
                limits: config.limits,
                faces: config.faces.into_iter().map(|face| face.spec).collect(),
                link: link.1,
                control_face: control_face.1,
                counters,
            };
            return dataplane.run();
        }
        drop((self.listeners, self.sockets, link.1, control_face.1));
        fchdir(&self.state)?;
        process::confine(pid, c"cairn-control", user)?;
        Agent {
            config,
            hasher: engine.hasher,
            sketch: engine.sketch,
            link: link.0,
            face: control_face.0,
            admin: self.admin,
            metrics: self.metrics,
            supervisor: (self.upward.ok_or(ErrorKind::NotConnected)?, status),
            counters,
            journal: self.journal,
            owner,
            started: self.started,
        }
        .run()
    }
}

fn announce(report: &PortReport, is_running: bool) {
    let PortReport { interface: name, io, reason } = report;
    match reason.is_empty() {
        true => tracing::info!("{name} uses {io}"),
        false => tracing::info!("{name} uses {io} ({reason})"),
    }
    if !is_running {
        tracing::warn!("{name} is down or has no carrier; try `ip link set {name} up`");
    }
}

fn find_ports(config: &Config, engine: &EngineConfig) -> Result<Vec<Port>, InputError> {
    let port = |name: &Located<String>| {
        Port::new(&name.value, engine.steering, config.xdp)
            .map_err(|error| config.error(name, error.to_string()))
    };
    config.interfaces.iter().map(port).collect()
}

fn bind_all<T>(
    config: &Config,
    addresses: &[Located<SocketAddr>],
    bind: fn(SocketAddr) -> io::Result<T>,
) -> Result<Vec<T>, InputError> {
    let bind = |address: &Located<SocketAddr>| {
        patiently(|| bind(address.value)).map_err(|error| {
            let fix = match error.kind() {
                ErrorKind::AddrInUse => "stop what listens there, or choose another port",
                ErrorKind::PermissionDenied => {
                    "choose a port above 1023, or grant CAP_NET_BIND_SERVICE"
                }
                _ => "write an address of this host",
            };
            config.error(address, format!("cannot listen on {}: {error}; {fix}", address.value))
        })
    };
    addresses.iter().map(bind).collect()
}
