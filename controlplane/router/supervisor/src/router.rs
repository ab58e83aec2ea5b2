//! What the supervisor holds, and what each child gets of it.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixListener;
use std::process::ExitStatus;
use std::sync::Arc;

use cairn_admin::SupervisorStatus;
use cairn_config::{Config, Located, Revision};
use cairn_control::supervision::{ControlRequest, Notice};
use cairn_control::{Agent, log};
use cairn_engine::EngineConfig;
use cairn_input::InputError;
use cairn_runtime::handover::{Ending, KeptFaces, ToDataplane, ToSupervisor};
use cairn_runtime::{
    Dataplane, DiskSettings, Groups, Inheritance, Interface, Listeners, Port, PortError,
    PortSockets, Storage, bind_tcp, bind_udp,
};
use cairn_tables::link::{self, Channel, ControlEnd, DataplaneEnd, PortReport};
use cairn_tables::{Descriptors, Remote, SharedCounters, Sketch};
use rustix::net::sockopt::{set_socket_send_buffer_size, set_socket_send_buffer_size_force};
use rustix::process::{Pid, fchdir, getegid, geteuid, getpid};

use crate::files::{Clients, Files, patiently, unusable};
use crate::handover::{Handover, Holdings, Lasting, Purpose};
use crate::reload::Reloader;
use crate::store::Store;
use crate::{Role, RunError, cpus, process};

/// Room for a window of the largest packets on their way to or from the control process.
const CONTROL_FACE_BYTES: usize = 2 << 20;

pub(crate) struct Router {
    pid: Pid,
    config: Config,
    /// What the file had when it was last taken, and before the last restart.
    text: String,
    text_before: Option<String>,
    engine: EngineConfig,
    /// One for each of the config's interfaces.
    ports: Vec<Port>,
    /// For the next data plane. A ring cannot be taken over from a dead one.
    sockets: Option<Vec<PortSockets>>,
    listeners: Listeners,
    websocket: Vec<TcpListener>,
    memif: Option<UnixListener>,
    admin: UnixListener,
    metrics: Option<TcpListener>,
    /// For the next control process.
    upward: Option<Channel<ControlRequest, Notice>>,
    /// For the next data plane, and to the present one.
    to_supervisor: Option<ToSupervisor>,
    to_dataplane: Option<ToDataplane>,
    /// Until the next data plane has started.
    faces: Option<KeptFaces>,
    store: Store,
    state: File,
    disk: Option<File>,
    /// Whom the children run as, if not as the supervisor's user.
    user: Option<(u32, u32)>,
    link: (ControlEnd, DataplaneEnd),
    control_face: (OwnedFd, OwnedFd),
    counters: Arc<SharedCounters>,
    journal: [File; 2],
    /// What outlasts a restart, without its descriptors.
    pub lasting: Lasting,
    files: Files,
}

impl Router {
    /// All that can be checked while another router has the ports and the folders.
    pub fn check(config: &Config) -> Result<(), RunError> {
        cpus::check(config)?;
        Ok(find_ports(config, &config.engine(0)).map(drop)?)
    }

    /// Checks first and attaches last. If it fails, it undoes what it has done, and `handover` can
    /// be tried with another config.
    pub fn open(config: Config, handover: &mut Handover) -> Result<Self, RunError> {
        cpus::check(&config)?;
        let (mut engine, held) = (config.engine(handover.lasting.key), &mut handover.holdings);
        let sketch =
            config.demand.as_ref().map(|it| Sketch::new(config.cpus.value.len(), it.objects));
        engine.sketch = sketch.transpose()?.map(Arc::new);
        let ports = find_ports(&config, &engine)?;
        let mut files = Files::default();
        // A listener that goes may be in the way of one that comes.
        held.retain(|purpose| match purpose {
            Purpose::Udp(address) => config.udp.iter().any(|it| it.value == *address),
            Purpose::Tcp(address) => config.tcp_listeners().any(|it| it.value == *address),
            _ => true,
        });
        let [admin, dump] = files.claim(&config, held)?;
        let state = (files.lock_for(&config.state_dir.value, None, held))
            .map_err(|error| unusable(&config, &config.state_dir, "state_dir", &error))?;
        // Root without its capabilities still owns root's files, and cannot write to another's
        // folder.
        let folder = state.metadata()?;
        let user = (geteuid().is_root() && folder.uid() != 0).then(|| (folder.uid(), folder.gid()));
        let disk = open_disk(&config, &mut files, user, held)?;
        let mut tcp = bind_all(&config, config.tcp_listeners(), (held, Purpose::Tcp), bind_tcp)?;
        // That of the metrics may have blocked.
        tcp.iter().try_for_each(|listener| listener.set_nonblocking(true))?;
        let mut websocket = tcp.split_off(config.tcp.len());
        let metrics = websocket.split_off(config.websocket.len()).pop();
        let listeners = Listeners {
            udp: bind_all(&config, config.udp.iter(), (held, Purpose::Udp), bind_udp)?,
            tcp,
            dump,
            ethernet: config.ethernet.clone(),
            unix: files.listen(&config, (&config.socket, Clients::Applications), held)?,
        };
        let memif = config
            .memif
            .as_ref()
            .map(|path| files.listen(&config, (path, Clients::Memif), held))
            .transpose()?;
        let control_face = link::socket_pair()?;
        for end in [&control_face.0, &control_face.1] {
            _ = set_socket_send_buffer_size_force(end, CONTROL_FACE_BYTES)
                .or_else(|_| set_socket_send_buffer_size(end, CONTROL_FACE_BYTES));
        }
        // The faces that are kept keep their slots.
        let slots = config.limits.slots(config.faces.len()).max(handover.lasting.face_slots);
        let threads = config.cpus.value.len() + usize::from(config.disk.is_some());
        let counters = Arc::new(SharedCounters::new(threads, slots)?);
        let journal = [held.journal(0)?, held.journal(1)?];
        let (pid, link, sockets) = (getpid(), link::pair()?, None);
        let mut router = Self {
            pid,
            text: config.text().into(),
            text_before: handover.config_text.clone(),
            store: Store::new(held.copies(&Purpose::Store).next().map(File::from), &engine),
            config,
            engine,
            ports,
            sockets,
            listeners,
            websocket,
            memif,
            admin,
            metrics,
            upward: None,
            to_supervisor: None,
            to_dataplane: None,
            faces: None,
            state,
            disk,
            user,
            link,
            control_face,
            counters,
            journal,
            lasting: Lasting { face_slots: slots, ..handover.lasting.clone() },
            files,
        };
        router.open_ports()?;
        router.files.settle();
        router.faces = handover.faces.take();
        for path in held.unix_paths().filter(|path| !router.files.has_socket(path)) {
            _ = std::fs::remove_file(path);
        }
        log::configure(router.config.log);
        let Config { name, socket, .. } = &router.config;
        tracing::info!("{name} serves applications on {}", socket.value.display());
        Ok(router)
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Later children start from this config.
    pub fn adopt(&mut self, text: String, revision: Revision) -> Result<(), String> {
        let config = self.config.revised(revision).map_err(|why| why.to_string())?;
        log::configure(config.log);
        (self.engine.peers, self.engine.store_capacity) =
            (config.engine(0).peers, config.store_capacity);
        (self.config, self.text) = (config, text);
        Ok(())
    }

    /// Opens what only the supervisor may, for a child that is about to start. A folder may have
    /// been made again since the last.
    pub fn prepare(&mut self, role: Role, reloader: &mut Reloader) -> Result<(), RunError> {
        let (files, none) = (&mut self.files, &Holdings::default());
        if role == Role::Dataplane {
            let disk = open_disk(&self.config, files, self.user, none).unwrap_or_default();
            self.disk = disk.or(self.disk.take());
            files.settle();
            (self.to_dataplane, self.to_supervisor) = Some(ToDataplane::new()?).unzip();
            self.store.on_start();
            return self.open_ports();
        }
        if let Ok(state) = files.lock_for(&self.config.state_dir.value, self.user, none) {
            self.state = state;
        }
        files.settle();
        let (downward, upward) = link::pair()?;
        reloader.connect(downward);
        self.upward = Some(upward);
        Ok(())
    }

    pub fn dataplane_link(&self) -> Option<BorrowedFd<'_>> {
        self.to_dataplane.as_ref().filter(|it| it.is_open).map(|it| it.link.as_fd())
    }

    pub fn hear_dataplane(&mut self) {
        self.to_dataplane.iter_mut().for_each(ToDataplane::receive);
        if self.to_dataplane.as_ref().is_some_and(|it| it.has_started) {
            (self.faces, self.store.earlier) = (None, None);
        }
    }

    /// Returns whether there is a data plane that has heard it.
    pub fn ask_to_end(&self, ending: Ending) -> bool {
        self.to_dataplane.as_ref().is_some_and(|it| it.link.send(&ending, &[]).is_ok())
    }

    pub fn on_dataplane_end(&mut self, status: ExitStatus) {
        self.hear_dataplane();
        self.faces =
            self.to_dataplane.take().and_then(ToDataplane::into_kept).or(self.faces.take());
        self.store.on_end(status, &self.engine);
    }

    /// Whether there is a config from before a restart to go back to.
    pub fn can_go_back(&self) -> bool {
        self.text_before.is_some()
    }

    /// Detaches the XDP programs, and closes all that the next supervisor makes for itself. With a
    /// `refusal`, that one goes back to the config from before the last restart.
    pub fn into_handover(self, status: SupervisorStatus, refusal: Option<String>) -> Handover {
        let Self { config, listeners: Listeners { unix, dump, udp, tcp, .. }, .. } = self;
        let mut holdings = Holdings::default();
        let in_run_dir = |socket| Purpose::Unix(config.run_dir.value.join(socket));
        holdings.add(Purpose::Unix(config.socket.value.clone()), unix);
        config
            .memif
            .iter()
            .zip(self.memif)
            .for_each(|(at, it)| holdings.add(Purpose::Unix(at.value.clone()), it));
        holdings.add(in_run_dir(cairn_admin::SOCKET), self.admin);
        holdings.add(in_run_dir(cairn_admin::DUMP_SOCKET), dump);
        config.udp.iter().zip(udp).for_each(|(at, it)| holdings.add(Purpose::Udp(at.value), it));
        let tcp =
            config.tcp_listeners().zip(tcp.into_iter().chain(self.websocket).chain(self.metrics));
        tcp.for_each(|(at, it)| holdings.add(Purpose::Tcp(at.value), it));
        self.files.disown().into_iter().for_each(|it| holdings.add(Purpose::Lock, it));
        self.journal.into_iter().for_each(|it| holdings.add(Purpose::Journal, it));
        let store = self.store.earlier.or(self.store.memory);
        store.into_iter().for_each(|it| holdings.add(Purpose::Store, it));
        let config_text = if refusal.is_some() { self.text_before } else { Some(self.text) };
        Handover {
            lasting: self.lasting,
            status,
            config_text,
            refusal,
            holdings,
            faces: self.faces,
        }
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
        (self.sockets, self.upward, self.to_supervisor) = (None, None, None);
    }

    pub fn become_child(self, role: Role, reloader: Reloader) -> ! {
        log::rename(if role == Role::Control { "control" } else { "dataplane" });
        let Err(error) = self.run_child(role, reloader.into_status()) else {
            std::process::exit(0)
        };
        tracing::error!("the {} cannot go on: {error}", role.name());
        let outdated = error.kind() == ErrorKind::StaleNetworkFileHandle;
        std::process::exit(if outdated { process::OUTDATED } else { process::FAILED })
    }

    fn run_child(self, role: Role, status: SupervisorStatus) -> io::Result<()> {
        let Self { pid, config, engine, link, control_face, counters, user, .. } = self;
        // Only the supervisor holds the attachments and the lock, so that they go when it does.
        drop((self.ports, self.files.disown(), self.to_dataplane));
        cpus::avoid_workers(&config);
        let owner = (geteuid().as_raw(), getegid().as_raw());
        if role == Role::Dataplane {
            drop((self.admin, self.metrics, self.state, self.journal, link.0, control_face.0));
            process::confine(pid, c"cairn-dataplane", user)?;
            let ports = self.sockets.unwrap_or_default();
            let disk = config.disk.map(|disk| DiskSettings {
                path: disk.path.value,
                folder: self.disk,
                bytes: disk.bytes,
                bytes_per_day: disk.bytes_per_day,
                max_files: Descriptors::now().disk_files(),
                io_uring: true,
            });
            let storage = Storage { memory: self.store.memory, earlier: self.store.earlier, disk };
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
            return dataplane.carry_on(Inheritance {
                storage,
                faces: self.faces,
                supervisor: self.to_supervisor,
                websocket: self.websocket,
                memif: self.memif,
                groups: Groups {
                    interfaces: config.multicast.interfaces,
                    groups: config.multicast.groups,
                    ad_hoc: config.multicast.ad_hoc,
                },
            });
        }
        drop((self.listeners, self.websocket, self.sockets, link.1, control_face.1));
        drop((self.faces, self.store, self.disk, self.memif));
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
            started: self.lasting.started,
        }
        .run()
        .map(drop)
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

/// A disk that fails does not keep the router from starting. A path that cannot be right does.
fn open_disk(
    config: &Config,
    files: &mut Files,
    user: Option<(u32, u32)>,
    held: &Holdings,
) -> Result<Option<File>, InputError> {
    use ErrorKind::{NotADirectory, NotFound, PermissionDenied, WouldBlock};
    let Some(disk) = &config.disk else { return Ok(None) };
    match files.lock_for(&disk.path.value, user, held) {
        Err(error)
            if [WouldBlock, NotADirectory, NotFound, PermissionDenied].contains(&error.kind()) =>
        {
            Err(unusable(config, &disk.path, "disk_path", &error))
        }
        folder => Ok(folder.ok()),
    }
}

fn bind_all<'a, T: From<OwnedFd>>(
    config: &Config,
    addresses: impl Iterator<Item = &'a Located<SocketAddr>>,
    (held, purpose): (&Holdings, fn(SocketAddr) -> Purpose),
    bind: fn(SocketAddr) -> io::Result<T>,
) -> Result<Vec<T>, InputError> {
    let mut seen = Vec::new();
    let bind = |address: &Located<SocketAddr>| {
        // Several may ask for any port.
        let earlier = seen.iter().filter(|&&it| it == address.value).count();
        seen.push(address.value);
        if let Some(socket) = held.copies(&purpose(address.value)).nth(earlier) {
            return Ok(socket.into());
        }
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
    addresses.map(bind).collect()
}
