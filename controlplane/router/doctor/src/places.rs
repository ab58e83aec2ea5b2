//! The CPUs, files and ports that the router would take.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use cairn_config::{Config, allowed_cpus};
use cairn_runtime::{bind_tcp, bind_udp};
use rustix::fs::{Access, access};
use rustix::io::Errno;
use rustix::net::sockopt::socket_peercred;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType, connect, socket_with};
use rustix::process::geteuid;

use crate::runner::{Runner, Running, Service};
use crate::{Finding, read};

pub(crate) fn check(config: &Config, path: Option<&Path>, runner: &Runner) -> Vec<Finding> {
    let mut findings = vec![cpus(config)];
    findings.extend(runner.service.as_ref().zip(path).and_then(|(it, path)| readable(it, path)));
    // A router that was started by hand may be another user's, who can write elsewhere.
    findings.extend((runner.service.is_some() || !runner.runs()).then(|| folders(config, runner)));
    match &runner.running {
        Running::No => {
            findings.push(socket(&config.socket.value));
            findings.extend(listeners(config).map(port));
        }
        Running::Yes(status) => {
            findings.push(Finding::ok("router", format!("{} runs, and answers", status.name)));
            let is_new = |(key, address): &(&str, SocketAddr)| {
                let own = if *key == "listen.udp" { &status.udp } else { &status.tcp };
                own.iter().all(|it| it.port() != address.port())
            };
            findings.extend(listeners(config).filter(is_new).map(port));
        }
        Running::Mute(error) => {
            let error = error.to_string();
            let (found, fix) = error.split_once("; ").unwrap_or((&error, "restart it"));
            findings.push(Finding::warn("router", found, fix));
        }
    }
    findings
}

fn cpus(config: &Config) -> Finding {
    match config.missing_cpu() {
        Some(cpu) => {
            let fix = format!("choose `workers.cpus` from {:?}", allowed_cpus());
            Finding::fail("cpus", format!("there is no CPU {cpu} to run on"), fix)
        }
        None => Finding::ok("cpus", format!("workers on {:?}", config.cpus.value)),
    }
}

/// Root can read a key that the service cannot, so the service's user has to try.
fn readable(service: &Service, path: &Path) -> Option<Finding> {
    let name = &service.user;
    let Some(user) =
        uzers::get_user_by_name(name).or_else(|| uzers::get_user_by_uid(name.parse().ok()?))
    else {
        let fix = "run `dpkg-reconfigure cairn`";
        return Some(Finding::fail("config", format!("there is no user {name}"), fix));
    };
    geteuid().is_root().then_some(())?;
    let mut command = Command::new(std::env::current_exe().ok()?);
    command.arg("check").arg(path).uid(user.uid()).gid(user.primary_group_id());
    let output = command.output().ok()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    Some(match complaint.lines().find_map(|line| line.strip_prefix("error: ")) {
        None => {
            Finding::ok("config", format!("the user {name} can read it, and all that it names"))
        }
        Some(error) => {
            let fix = format!("let that user read the file: `chown {name} FILE`");
            Finding::fail("config", format!("for the user {name}, {error}"), fix)
        }
    })
}

fn folders(config: &Config, runner: &Runner) -> Finding {
    let socket = &config.socket.value;
    let all = [
        ("socket", socket.parent().unwrap_or(socket)),
        ("run_dir", &config.run_dir.value),
        ("state_dir", &config.state_dir.value),
    ];
    let is_writable = |folder: &Path| match &runner.service {
        Some(service) => service.writable.iter().any(|it| folder.starts_with(it)),
        None => (folder.ancestors().find(|it| it.exists())).is_some_and(|it| {
            it.is_dir() && access(it, Access::WRITE_OK | Access::EXEC_OK).is_ok()
        }),
    };
    let memif = config.memif.iter().filter_map(|it| Some(("memif", it.value.parent()?)));
    let disk = config.disk.iter().map(|it| ("disk_path", &*it.path.value)).chain(memif);
    let Some((key, folder)) = all.into_iter().chain(disk).find(|(_, folder)| !is_writable(folder))
    else {
        return Finding::ok("folders", "all that the config names are writable");
    };
    let folder = folder.display();
    let fix = match &runner.service {
        Some(Service { user, .. }) => format!(
            "remove `{key}`; or give the folder to the user {user}, and with `systemctl edit cairn` \
             add ReadWritePaths={folder}"
        ),
        None => format!("set `{key}` to a place that you may write"),
    };
    Finding::fail("folders", format!("it cannot write {folder}"), fix)
}

fn socket(path: &Path) -> Finding {
    const CHECK: &str = "socket";
    let shown = path.display();
    let Ok(address) = SocketAddrUnix::new(path) else {
        return Finding::fail(
            CHECK,
            format!("{shown} is too long"),
            "keep `socket` under 108 bytes",
        );
    };
    if path.symlink_metadata().is_ok_and(|found| !found.file_type().is_socket()) {
        let fix = "move it, or set another `socket`";
        return Finding::fail(CHECK, format!("{shown} is not a socket"), fix);
    }
    // A server that has hung must not hang the doctor too.
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let stream = socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)
        .and_then(|stream| connect(&stream, &address).map(|()| stream));
    let server = match stream {
        Ok(stream) => socket_peercred(stream).ok().map(|it| it.pid.as_raw_nonzero()),
        Err(Errno::AGAIN | Errno::ACCESS) if path.exists() => None,
        Err(_) => return Finding::ok(CHECK, format!("{shown} is free")),
    };
    let program = server.map(|pid| read(format!("/proc/{pid}/comm"))).unwrap_or_default();
    let who = server
        .map_or("another program".into(), |pid| format!("{} (process {pid})", program.trim()));
    let stop = if program.trim() == "nfd" { "`systemctl disable --now nfd`" } else { "stop it" };
    Finding::fail(
        CHECK,
        format!("{who} serves {shown}"),
        format!("{stop}, or set another `socket`"),
    )
}

/// Each address that the router listens on, with its key.
pub(crate) fn listeners(config: &Config) -> impl Iterator<Item = (&'static str, SocketAddr)> {
    let udp = config.udp.iter().map(|it| ("listen.udp", it.value));
    let metrics = config.metrics.iter().map(|it| ("metrics.listen", it.listen.value));
    let websocket = config.websocket.iter().map(|it| ("listen.websocket", it.value));
    udp.chain(config.tcp.iter().map(|it| ("listen.tcp", it.value))).chain(websocket).chain(metrics)
}

fn port((key, address): (&str, SocketAddr)) -> Finding {
    let bound = match key {
        "listen.udp" => bind_udp(address).map(drop),
        _ => bind_tcp(address).map(drop),
    };
    let place = format!("{address} (`{key}`)");
    match bound {
        Ok(()) => Finding::ok("port", place + " is free"),
        // The check of capabilities says whether the router may.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Finding::ok("port", place + " is not tried, since that needs root")
        }
        Err(error) if error.kind() == ErrorKind::AddrInUse => {
            let shows = format!("`ss -lntup sport = {}` shows", address.port());
            Finding::fail(
                "port",
                place + " is in use",
                format!("stop what {shows}, or choose another"),
            )
        }
        Err(error) => {
            Finding::fail("port", format!("{place}: {error}"), "write an address of this host")
        }
    }
}
