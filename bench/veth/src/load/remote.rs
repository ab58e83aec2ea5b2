//! The benchmark on two machines: the load on one, and its subject on the other.

use std::path::Path;
use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use cairn_client::interrupt;
use cairn_config::allowed_cpus;
use cairn_runtime::Interface;
use cairn_wire::ethernet::Mac;

use super::baseline::Baseline;
use super::generator::Generator;
use super::packets::Packets;
use super::side::{End, Side};
use super::{Options, RemoteReport, RemoteResult, Traffic, limits, pin};
use cairn_lab::Refusal;
use cairn_lab::lab::{Namespace, RouterProcess, VethEnd};

/// A NIC may take seconds to come back once XDP is attached to it.
const START_PATIENCE: Duration = Duration::from_secs(15);

/// An interface of this machine, and the address of the one at the other end of its cable.
#[derive(Clone, Debug)]
pub struct RemoteLink {
    interface: String,
    remote: Mac,
}

impl FromStr for RemoteLink {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let form = "write the interface and the far end's address, as in eth1=02:00:00:00:01:02";
        let (interface, remote) = text.rsplit_once('=').ok_or(form)?;
        Ok(Self { interface: interface.into(), remote: remote.parse().map_err(|_| form)? })
    }
}

impl RemoteLink {
    fn end(&self) -> Result<VethEnd> {
        let Self { interface, remote } = self.clone();
        let mac = Interface::find(&interface).ok().and_then(|it| it.mac).ok_or_else(|| {
            let known = Interface::names().join(", ");
            Refusal(format!("there is no Ethernet interface `{interface}`; use one of {known}"))
        })?;
        Ok(VethEnd { interface, mac, remote })
    }
}

pub(super) fn ends([down, up]: &[RemoteLink; 2]) -> Result<[VethEnd; 2]> {
    if down.interface == up.interface {
        bail!(Refusal("the two links need an interface each".into()));
    }
    Ok([down.end()?, up.end()?])
}

fn side(links: &[RemoteLink; 2]) -> Result<Side> {
    let ends = ends(links)?.map(|link| End { link, udp: None });
    Ok(Side { namespace: Namespace::current()?, ends })
}

fn last_cpu() -> Result<usize> {
    allowed_cpus().pop().context("no CPU is allowed")
}

/// Plays the consumer on the first link and the producer on the second. It pins the calling thread.
pub fn drive(
    links: &[RemoteLink; 2],
    kinds: &[Traffic],
    options: Options,
    progress: impl Fn(&str),
) -> Result<RemoteReport> {
    let (side, needed) = (side(links)?, Packets::mtu(options.payload, false));
    for RemoteLink { interface, .. } in links {
        let mtu = Interface::find(interface)?.mtu;
        if mtu < needed {
            bail!(Refusal(format!(
                "this payload needs an MTU of {needed}, and `{interface}` has {mtu}; lower `--payload`"
            )));
        }
    }
    let (mut load, start) = (Generator::new(&side, options.payload)?, Instant::now());
    pin(last_cpu()?)?;
    while !load.is_answered()? {
        ensure!(
            start.elapsed() < START_PATIENCE,
            "no Interest is answered; start `cairn bench --be router` at the far end, or any \
             forwarder with a route for /bench, and check the addresses and the order of the links"
        );
    }
    let measure = |&traffic: &Traffic| {
        let before = |number| progress(&options.progress(traffic, number));
        let turns = options.take_turns(before, |pace| Ok([load.run(traffic, pace)?]))?;
        Ok(RemoteResult { traffic, router: turns.figures(0)? })
    };
    let results = kinds.iter().map(measure).collect::<Result<_>>()?;
    let limits = limits::if_asked(options, &mut load, &progress)?;
    Ok(RemoteReport { io: load.mode(), options, limits, results })
}

/// What a machine is to the load on another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Cairn, with one worker.
    Router,
    /// The baseline for misses.
    Forwarder,
    /// The baseline for hits.
    Responder,
}

/// Plays a role between the consumer's link and the producer's until it is interrupted.
pub fn serve(
    binary: &Path,
    links: &[RemoteLink; 2],
    (role, payload): (Role, usize),
    ready: impl FnOnce(),
) -> Result<()> {
    let (side, cpu) = (side(links)?, last_cpu()?);
    let wait = |check: &mut dyn FnMut() -> Result<()>| {
        ready();
        while !interrupt::has_come() {
            check()?;
            std::thread::sleep(Duration::from_millis(100));
        }
        Ok(())
    };
    let traffic = match role {
        Role::Forwarder => Traffic::Miss,
        Role::Responder => Traffic::Hit,
        Role::Router => {
            let config = side.config(cpu, Default::default());
            let mut router = RouterProcess::spawn(binary, &config, None)?;
            router.ready()?;
            return wait(&mut || match router.child().try_wait()? {
                Some(_) if !interrupt::has_come() => {
                    bail!("the router has ended\n{}", router.log())
                }
                _ => Ok(()),
            });
        }
    };
    Baseline::new(&side, cpu, payload)?.serve(traffic, || wait(&mut || Ok(())))
}
