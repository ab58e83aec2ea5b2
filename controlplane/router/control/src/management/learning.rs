//! The RIB's part in the `self-learning` strategy: routes from the prefix announcements that come with
//! Data, and announcements for the Data that answers other hosts' discovery Interests.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use cairn_tables::FaceId;
use cairn_wire::{Data, LpFields, LpHeader, Name, NameBuf};

use super::announcement::{self, ORIGIN};
use super::{Command, Parameters, Router, Uri, Verb, wall_clock_ms};
use crate::state::quotas::UnprivilegedClient;
use crate::state::rib::Rib;
use crate::state::uptime_ms;

/// As in NFD: the longest life of a learned route, and the range of an announcement's.
const MAX_LIFETIME_MS: u64 = 600_000;
const ANNOUNCED_MS: [u64; 2] = [15_000, 3_600_000];
/// How many announcements may wait for word of their Data, and for how long.
const MAX_OFFERS: usize = 512;
const OFFER_LIFE: Duration = Duration::from_secs(2);
/// A longer one makes its route, and is not passed on.
const MAX_KEPT_BYTES: usize = 2048;

struct Offer {
    face: FaceId,
    prefix: NameBuf,
    wire: Vec<u8>,
    until: Instant,
}

#[derive(Default)]
pub(crate) struct Announcements {
    offers: VecDeque<Offer>,
    /// Those that routes were made from, by prefix and face. Some of the routes may have ended.
    kept: BTreeMap<(NameBuf, FaceId), Vec<u8>>,
    /// How many were left when that was last seen to.
    pruned_to: usize,
}

fn has_route(rib: &Rib, (prefix, face): &(NameBuf, FaceId)) -> bool {
    rib.routes(prefix).iter().any(|route| (route.face, route.origin) == (*face, ORIGIN))
}

fn command(
    verb: Verb,
    parameters: Parameters,
    face: FaceId,
    announcement: Option<Vec<u8>>,
) -> Command {
    Command {
        verb,
        parameters,
        face,
        unprivileged: Some(UnprivilegedClient::REMOTE),
        name: None,
        announcement,
    }
}

impl Announcements {
    /// Call it before the command is carried out.
    pub fn keep(&mut self, rib: &Rib, command: &Command) {
        let Some((Uri(prefix), wire)) =
            command.parameters.name.as_ref().zip(command.announcement.as_ref())
        else {
            return;
        };
        if self.kept.len() > 2 * self.pruned_to + 64 {
            self.kept.retain(|key, _| has_route(rib, key));
            self.pruned_to = self.kept.len();
        }
        self.kept.extend(
            (wire.len() <= MAX_KEPT_BYTES).then(|| ((prefix.clone(), command.face), wire.clone())),
        );
    }

    pub fn on_offer(&mut self, face: FaceId, data: &Data<'_>) {
        let Some(prefix) = announcement::prefix(data).map(Name::to_buf) else { return };
        self.offers.retain(|it| (it.face, &it.prefix) != (face, &prefix));
        self.offers.truncate(MAX_OFFERS - 1);
        self.offers.push_front(Offer {
            face,
            prefix,
            wire: data.wire().into(),
            until: Instant::now() + OFFER_LIFE,
        });
    }

    /// A neighbour is believed only about a prefix of what it has delivered.
    fn offered(&self, face: FaceId, name: Name<'_>) -> Option<&Offer> {
        let now = Instant::now();
        let mut live = self.offers.iter().take_while(|it| now < it.until);
        live.find(|it| it.face == face && name.strip_prefix(it.prefix.as_name()).is_some())
    }

    /// The registration that follows from Data which has answered a discovery Interest.
    pub fn on_discovery(&self, face: FaceId, name: Name<'_>) -> Option<Command> {
        let offer = self.offered(face, name).filter(|it| !it.prefix.as_name().is_control())?;
        let mut route = announcement::as_registration(&offer.wire, wall_clock_ms())?;
        route.expiration_period = route.expiration_period.min(Some(MAX_LIFETIME_MS));
        Some(command(Verb::Register, route, face, Some(offer.wire.clone())))
    }

    /// The end of a learned route whose next hop has sent NoRoute.
    pub fn on_refusal(router: &Router<'_>, face: FaceId, name: Name<'_>) -> Option<Command> {
        router.faces.get(&face).filter(|it| !it.local)?;
        let (prefix, _) =
            router.state.rib.longest_match(name, |it| (it.face, it.origin) == (face, ORIGIN))?;
        let route = Parameters {
            name: Some(Uri(prefix.clone())),
            origin: Some(ORIGIN),
            ..Parameters::default()
        };
        Some(command(Verb::Unregister, route, face, None))
    }

    /// The announcement that its route was made from, or else a new one, which has only a digest.
    fn for_data(&self, rib: &Rib, upstream: FaceId, name: Name<'_>) -> Option<Vec<u8>> {
        let Some((prefix, routes)) = rib.longest_match(name, |it| it.face == upstream) else {
            return self.offered(upstream, name).map(|it| it.wire.clone());
        };
        let key = (prefix.clone(), upstream);
        let kept = self.kept.get(&key).filter(|_| has_route(rib, &key)).cloned();
        let last = routes.iter().map(|it| it.expires.unwrap_or(u64::MAX)).max()?;
        let lifetime_ms = last.saturating_sub(uptime_ms()).clamp(ANNOUNCED_MS[0], ANNOUNCED_MS[1]);
        kept.or_else(|| Some(announcement::new(prefix, lifetime_ms, wall_clock_ms())))
    }

    /// Gives Data back to the data plane, with the fields that it came with.
    pub fn relay(&self, router: &Router<'_>, upstream: FaceId, fields: &LpFields, data: &Data<'_>) {
        let (data, announcement) =
            (data.wire(), self.for_data(&router.state.rib, upstream, data.name()));
        let mut frame = fields.header(data.len()).to_vec();
        if let Some(announcement) = announcement {
            LpHeader::with_announcement(
                &fields.header(data.len()),
                &announcement,
                data.len(),
                &mut frame,
            );
        }
        frame.extend(data);
        router.face.send(&frame);
    }
}
