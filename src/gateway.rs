//! `cairn gateway`: answers HTTP from NDN.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::time::Duration;

use cairn_cdn::gateway::{self, HeaderValue, Options};
use cairn_wire::NameBuf;

use crate::get::Trust;
use crate::output;
use crate::target::{BadArgument, Target};
use crate::units::{ANY_DURATION, duration};

/// Answer HTTP requests from NDN until Ctrl-C. `GET /x/y` gets the latest version of /x/y
#[derive(clap::Args)]
pub struct Args {
    /// An address with its port. A port alone is one of loopback
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080", value_parser = address)]
    listen: SocketAddr,
    /// Serve only the names under this. Repeat it as needed
    #[arg(long)]
    prefix: Vec<NameBuf>,
    /// How long a response may take to begin, before it is a 504
    #[arg(long, value_name = "DURATION", default_value = "8", value_parser = duration(ANY_DURATION))]
    timeout: Duration,
    /// Let the scripts of this web origin read responses, or with '*' those of any
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Option<HeaderValue>,
    /// Each has its own connection to the router
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=64))]
    threads: u8,
    #[command(flatten)]
    trust: Trust,
    #[command(flatten)]
    target: Target,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let on_loopback = text
        .strip_prefix(':')
        .unwrap_or(text)
        .parse()
        .ok()
        .map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    let found =
        on_loopback.or_else(|| text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "write one like 8080, 0.0.0.0:8080 or [::1]:8080".into())
}

pub fn run(
    Args { listen, prefix, timeout, allow_origin, threads, trust, target }: Args,
) -> anyhow::Result<()> {
    let options = Options {
        prefixes: prefix,
        timeout,
        allowed_origin: allow_origin,
        settings: trust.settings()?,
    };
    let apps = (0..threads).map(|_| target.app()).collect::<Result<Vec<_>, _>>()?;
    let unusable = |error| {
        BadArgument(format!("cannot listen on {listen}: {error}; choose another with --listen"))
    };
    let listener = TcpListener::bind(listen).map_err(unusable)?;
    let address = listener.local_addr()?;
    target.report(
        &serde_json::json!({ "listen": address, "url": format!("http://{address}/") }),
        |_| format!("serving HTTP on http://{address}/"),
    )?;
    let (ended, first) = std::sync::mpsc::channel();
    for mut app in apps {
        let (listener, options, ended) = (listener.try_clone()?, options.clone(), ended.clone());
        std::thread::Builder::new()
            .spawn(move || ended.send(gateway::run(&mut app, listener, options, output::note)))?;
    }
    drop(ended);
    first.recv()?
}
