//! Looking up the host names in a config.

use std::collections::{HashMap, HashSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use cairn_input::InputError;
use cairn_tables::NamedHost;
use toml::Spanned;

use crate::reader::{self, Reader};
use crate::uri::{self, Authority, addresses, look_up, unanswered, with_fix};
use crate::{Config, FaceConfig, Located, faces};

/// How long [`Lookups::Briefly`] waits for all faces together, and with how many threads.
const PATIENCE: Duration = Duration::from_secs(2);
const THREADS: usize = 32;

/// Which host names are looked up when a config is read.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub enum Lookups<'a> {
    /// Those of listeners and faces, however long that takes.
    All,
    /// The same, but the faces get only a few seconds. It may leave threads behind.
    Briefly,
    /// Only those of listeners. A router's control process looks up those of its faces.
    Listeners,
    /// None. Listeners have the addresses that a router with this config has found for them.
    AsIn(&'a Config),
    /// None. A listener that has a name gets port 0 of the unspecified address.
    None,
}

type Answers = HashMap<NamedHost, Result<Vec<SocketAddr>, String>>;

fn look_up_briefly(hosts: Vec<NamedHost>) -> Answers {
    let (deadline, threads) = (Instant::now() + PATIENCE, hosts.len().min(THREADS));
    let (queue, (sender, answers)) = (Arc::new(Mutex::new(hosts.into_iter())), mpsc::channel());
    for sender in std::iter::repeat_n(sender, threads) {
        let queue = queue.clone();
        _ = thread::Builder::new().spawn(move || {
            std::iter::from_fn(|| queue.lock().ok()?.next()).try_for_each(|host| {
                let answer = look_up(&host);
                sender.send((host, answer))
            })
        });
    }
    let left = || deadline.saturating_duration_since(Instant::now());
    std::iter::from_fn(|| answers.recv_timeout(left()).ok()).collect()
}

/// Gives the faces that have a host name an address, and returns a warning for each that gets none.
pub(crate) fn resolve_faces(
    read: &Reader<'_>,
    (faces, keys): (&mut [FaceConfig], &[faces::Keys]),
    lookups: Lookups<'_>,
) -> Vec<InputError> {
    let hosts = faces.iter().filter_map(|face| face.spec.host.as_deref());
    let mut answers = match lookups {
        Lookups::All => hosts.map(|host| (host.clone(), look_up(host))).collect(),
        Lookups::Briefly => look_up_briefly(hosts.cloned().collect()),
        _ => return Vec::new(),
    };
    let mut taken = HashSet::<_>::from_iter(faces.iter().map(|face| face.spec.remote.clone()));
    let mut warnings = Vec::new();
    for (face, keys) in faces.iter_mut().zip(keys) {
        let Some(host) = face.spec.host.as_deref() else { continue };
        let answer = answers.remove(host).unwrap_or_else(|| Err(unanswered(host)));
        let free = answer.and_then(|found| {
            let mut remotes = found.into_iter().map(|address| host.at(Some(address)));
            let free = remotes.find(|remote| taken.insert(remote.clone()));
            free.ok_or_else(|| format!("another face leads to the address of `{}`", host.name))
        });
        match free {
            Ok(remote) => face.spec.remote = remote,
            Err(why) => {
                let message = format!("{why}; the face `{}` is down while that lasts", face.name);
                warnings.push(read.error(&keys.uri, message));
            }
        }
    }
    warnings
}

/// Reads the addresses that a router listens on.
pub(crate) struct Listeners<'a> {
    lookups: Lookups<'a>,
    /// The host names and ports among them.
    pub named: HashMap<(String, u16), SocketAddr>,
}

impl<'a> Listeners<'a> {
    pub fn new(lookups: Lookups<'a>) -> Self {
        Self { lookups, named: HashMap::new() }
    }

    pub fn address(
        &mut self,
        read: &Reader<'_>,
        text: &Spanned<String>,
        usual_port: u16,
    ) -> reader::Result<Located<SocketAddr>> {
        let value = uri::authority(text.get_ref().trim(), usual_port).and_then(|it| match it {
            Authority::Address(address) => Ok(address),
            Authority::Name(name, port) => self.find((name, port)),
        });
        Ok(Located { value: value.map_err(|why| read.error(text, why))?, span: Some(text.span()) })
    }

    pub fn addresses(
        &mut self,
        read: &Reader<'_>,
        list: &[Spanned<String>],
    ) -> reader::Result<Vec<Located<SocketAddr>>> {
        list.iter().map(|text| self.address(read, text, uri::DEFAULT_PORT)).collect()
    }

    fn find(&mut self, host: (String, u16)) -> Result<SocketAddr, String> {
        let found = match self.lookups {
            Lookups::None => None,
            Lookups::AsIn(running) => running.named_listeners.get(&host).copied(),
            _ => addresses(&host.0, host.1).map_err(with_fix)?.first().copied(),
        };
        Ok(*self.named.entry(host).or_insert(found.unwrap_or((Ipv4Addr::UNSPECIFIED, 0).into())))
    }
}
