//! Whether a command from a local face is allowed.

use std::io;
use std::net::{IpAddr, SocketAddr};

use cairn_tables::{FaceReport, Remote, User};
use cairn_trust::Certificate;
use cairn_wire::Signature;

use super::{Parameters, Router, Uri, Verb, wall_clock_ms};
use crate::state::Change;
use crate::state::quotas::UnprivilegedClient;

/// How far a signed command's time may be from the router's.
const CLOCK_GRACE_MS: u64 = 120_000;

/// Whether the command would change no face but the one that it came on, and would not draw the
/// routers' own traffic there.
pub(super) fn is_harmless(asked: &Parameters, face: &FaceReport) -> bool {
    asked.face_id.is_none_or(|number| number == 0 || number == face.id.number().get())
        && asked.name.as_ref().is_none_or(|Uri(prefix)| !prefix.as_name().is_control())
}

/// On what terms a command is obeyed.
pub(super) enum Right {
    /// Its sender may change anything.
    Full,
    /// It is harmless, and anybody may send it.
    UnprivilegedClient(UnprivilegedClient),
    /// It is harmless, and the trust schema decides.
    IfValid(UnprivilegedClient),
}

pub(super) fn right(
    router: &mut Router<'_>,
    (verb, asked): (Verb, &Parameters),
    face: &FaceReport,
    signature: Option<Signature<'_>>,
) -> io::Result<Option<Right>> {
    let (access, own) = (&router.config.access, is_harmless(asked, face));
    // NFD wants a signature, though it need not be by anyone in particular.
    let Some(signature) = signature else { return Ok(None) };
    let harmless = match verb {
        Verb::UpdateFace => asked.persistency.is_none(),
        _ => verb.is_registration() && access.open_registration,
    };
    let is_owner = |user: &User| {
        [0, router.owner.0].contains(&user.id) || user.groups.contains(&router.owner.1)
    };
    let user = user(face);
    let by_user = user.as_ref().is_some_and(|user| match (&access.users, &access.keys) {
        (None, None) => is_owner(user),
        (users, _) => users.iter().flatten().any(|&id| id == user.id),
    });
    let by_key = || access.keys.iter().flatten().find(|key| key.has_signed(&signature));
    if by_user || by_key().map_or(Ok(false), |key| is_new(router, key, &signature))? {
        return Ok(Some(Right::Full));
    }
    let unprivileged = user.map_or(UnprivilegedClient::REMOTE, |user| UnprivilegedClient(user.id));
    let has_schema = verb.is_registration() && access.localhost_security.is_some();
    let right = if harmless { Right::UnprivilegedClient } else { Right::IfValid };
    Ok((own && (harmless || has_schema)).then(|| right(unprivileged)))
}

/// Whether a command that `key` has signed is recent, and later than its last. It then is its last.
pub(super) fn is_new(
    router: &mut Router<'_>,
    key: &Certificate,
    signature: &Signature<'_>,
) -> io::Result<bool> {
    let (now, signed) = (wall_clock_ms(), &mut router.state.signed);
    signed.retain(|_, time| now.saturating_sub(*time) <= CLOCK_GRACE_MS);
    let recent = signature.time_ms.filter(|time| time.abs_diff(now) <= CLOCK_GRACE_MS);
    let Some(time) = recent.filter(|time| Some(time) > signed.get(key.key_name())) else {
        return Ok(false);
    };
    router.state.record(Change::Signed(Uri(key.key_name().clone()), time)).map(|()| true)
}

fn user(face: &FaceReport) -> Option<User> {
    let Remote::Tcp(far) = face.spec.remote else { return face.user.clone() };
    let near = face.local_uri.split_once("://")?.1.parse().ok()?;
    // The kernel lists each socket's two ends and its owner.
    let table =
        std::fs::read_to_string(if far.is_ipv4() { "/proc/net/tcp" } else { "/proc/net/tcp6" })
            .ok()?;
    let ends = [far, near].map(as_listed);
    table.lines().find_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
        // One that has been closed is listed as root's, so only an established one counts.
        [_, local, remote, "01", _, _, _, owner, ..] if ends == [local, remote] => {
            Some(User { id: owner.parse().ok()?, groups: Vec::new() })
        }
        _ => None,
    })
}

fn as_listed(end: SocketAddr) -> String {
    let octets = match end.ip() {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    };
    let words =
        octets.as_chunks().0.iter().map(|&word| format!("{:08X}", u32::from_ne_bytes(word)));
    format!("{}:{:04X}", words.collect::<String>(), end.port())
}
