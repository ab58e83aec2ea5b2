//! The status datasets of NFD's management protocol.

use std::collections::BTreeSet;
use std::io;

use cairn_tables::{Counter, FaceEvent, FaceId, FaceReport, Remote, Traffic};
use cairn_wire::NameBuf;
use cairn_wire::tlv::{Element, Elements, Encode, Sink};

use super::commands::store_flags;
use super::{Router, faces, wall_clock_ms};
use crate::state::rib::ORIGIN_FIB;
use crate::state::uptime_ms;
use cairn_admin::codec::*;

/// A record of any list, and a record inside one.
const ENTRY: u32 = 128;
const PART: u32 = 129;
const CHANNEL_STATUS: u32 = 130;
const URI_SCHEME: u32 = 131;
const FACE_SCOPE: u32 = 132;
const LINK_TYPE: u32 = 134;
const AD_HOC: u64 = 2;
const FACE_QUERY_FILTER: u32 = 150;
const FACE_EVENT: u32 = 192;
const FACE_EVENT_KIND: u32 = 193;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dataset {
    General,
    Faces,
    /// Its name has a filter for one more component.
    Query,
    Channels,
    Fib,
    Rib,
    Store,
    Strategies,
}

#[derive(Default)]
struct Value(Vec<u8>);

impl Value {
    fn numbers(mut self, fields: impl IntoIterator<Item = (u32, u64)>) -> Self {
        fields.into_iter().for_each(|(kind, number)| self.0.put_number(kind, number));
        self
    }

    fn text(mut self, kind: u32, text: &str) -> Self {
        self.0.put_element(kind, text.as_bytes());
        self
    }

    fn name(mut self, name: &NameBuf) -> Self {
        name.as_name().encode(&mut self.0);
        self
    }

    fn each(mut self, kind: u32, values: impl IntoIterator<Item = Self>) -> Self {
        values.into_iter().for_each(|value| self.0.put_element(kind, &value.0));
        self
    }

    /// What a face's status, its events and a filter have in common.
    fn face(self, face: &FaceReport) -> Self {
        let ends = self.numbers([(FACE_ID, face.id.number().get())]).text(URI, &face.spec.uri());
        ends.text(LOCAL_URI, &face.local_uri).numbers([
            (FACE_SCOPE, face.local.into()),
            (PERSISTENCY, faces::persistency(&face.spec)),
            (LINK_TYPE, if face.spec.ad_hoc { AD_HOC } else { face.spec.is_for_group().into() }),
        ])
    }

    fn packets(self, [received, sent]: [Traffic; 2]) -> Self {
        let counts =
            [received, sent].into_iter().flat_map(|way| [way.interests, way.data, way.nacks]);
        self.numbers([144, 145, 151, 146, 147, 152].into_iter().zip(counts))
    }
}

pub(super) fn face_event(face: &FaceReport, event: FaceEvent) -> Vec<u8> {
    let value = Value::default().numbers([(FACE_EVENT_KIND, event as u64)]).face(face);
    Value::default().each(FACE_EVENT, [value.numbers([(FLAGS, faces::flags(&face.spec))])]).0
}

impl Dataset {
    pub fn named(module: &[u8], name: &[u8]) -> Option<Self> {
        Some(match (module, name) {
            (b"status", b"general") => Self::General,
            (b"faces", b"list") => Self::Faces,
            (b"faces", b"query") => Self::Query,
            (b"faces", b"channels") => Self::Channels,
            (b"fib", b"list") => Self::Fib,
            (b"rib", b"list") => Self::Rib,
            (b"cs", b"info") => Self::Store,
            (b"strategy-choice", b"list") => Self::Strategies,
            _ => return None,
        })
    }

    /// `None` if the filter is malformed.
    pub fn encode(self, router: &mut Router<'_>, filter: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let list = Value::default();
        Ok(Some(
            match self {
                Self::General => general(router)?,
                Self::Faces => {
                    list.each(ENTRY, router.faces.values().map(|face| face_status(router, face)))
                }
                Self::Query => {
                    let filter = Element::parse_as(FACE_QUERY_FILTER, filter);
                    let Ok(filter) = filter.and_then(|filter| {
                        Elements::new(filter.value).collect::<Result<Vec<_>, _>>()
                    }) else {
                        return Ok(None);
                    };
                    let matching = router
                        .faces
                        .values()
                        .filter(|face| filter.iter().all(|wanted| has(face, wanted)));
                    list.each(ENTRY, matching.map(|face| face_status(router, face)))
                }
                Self::Channels => list.each(
                    CHANNEL_STATUS,
                    channels(router).iter().map(|uri| Value::default().text(LOCAL_URI, uri)),
                ),
                Self::Fib => {
                    let entries = router.state.rib.fib().map_err(io::Error::other)?.entries().map(
                        |(prefix, hops)| {
                            let hops = hops.iter().map(|hop| {
                                [(FACE_ID, hop.face.number().get()), (COST, hop.cost.into())]
                            });
                            Value::default()
                                .name(prefix)
                                .each(PART, hops.map(|hop| Value::default().numbers(hop)))
                        },
                    );
                    list.each(ENTRY, entries)
                }
                Self::Rib => list.each(ENTRY, rib(router)),
                Self::Store => {
                    let store = router.state.store;
                    let counts =
                        [(135, Counter::Stored), (129, Counter::Hits), (130, Counter::Misses)];
                    let value = Value::default()
                        .numbers([(CAPACITY, store.capacity.into()), (FLAGS, store_flags(store))]);
                    list.each(
                        ENTRY,
                        [value.numbers(
                            counts.map(|(kind, counter)| (kind, router.counters.total(counter))),
                        )],
                    )
                }
                Self::Strategies => {
                    let choices = router.state.strategies.iter().map(|(prefix, named)| {
                        Value::default()
                            .name(prefix)
                            .each(STRATEGY, [Value::default().name(&named.name)])
                    });
                    list.each(ENTRY, choices)
                }
            }
            .0,
        ))
    }
}

fn has(face: &FaceReport, wanted: &Element<'_>) -> bool {
    let own = Value::default().face(face);
    let mut fields = Elements::new(&own.0).map_while(Result::ok);
    match wanted.kind {
        URI_SCHEME => fields.any(|field| {
            field.value.strip_prefix(wanted.value).is_some_and(|rest| rest.starts_with(b"://"))
        }),
        URI | LOCAL_URI => {
            fields.any(|field| field.kind == wanted.kind && field.value == wanted.value)
        }
        kind => fields
            .find(|field| field.kind == kind)
            .is_none_or(|field| field.number() == wanted.number()),
    }
}

fn face_status(router: &Router<'_>, face: &FaceReport) -> Value {
    let (traffic, marking) = (face.traffic(router.counters), face.spec.marking);
    let limits = [
        (MARKING_INTERVAL, marking.interval.as_nanos() as u64),
        (MARKING_THRESHOLD, marking.threshold as u64),
        (MTU, face.mtu.min(cairn_wire::MAX_PACKET) as u64),
    ];
    let tail =
        [(148, traffic[0].bytes), (149, traffic[1].bytes), (FLAGS, faces::flags(&face.spec))];
    Value::default().face(face).numbers(limits).packets(traffic).numbers(tail)
}

fn channels(router: &Router<'_>) -> BTreeSet<String> {
    let config = router.config;
    let udp = config.udp.iter().map(|address| Remote::Udp(address.value));
    let sockets = udp.chain(config.tcp.iter().map(|address| Remote::Tcp(address.value)));
    let interfaces = config.interfaces.iter().map(|name| format!("dev://{}", name.value));
    let unix = format!("unix://{}", config.socket.value.display());
    let websocket = config.websocket.iter().map(|address| format!("ws://{}", address.value));
    sockets
        .map(|local| local.to_string())
        .chain(websocket)
        .chain(interfaces)
        .chain([unix])
        .chain(config.memif.iter().map(|path| format!("memif://{}", path.value.display())))
        .collect()
}

fn rib<'a>(router: &'a Router<'_>) -> impl Iterator<Item = Value> + 'a {
    let now = uptime_ms();
    router.state.rib.entries().filter_map(move |(prefix, routes)| {
        let mut routes = routes.iter().filter(|route| route.origin != ORIGIN_FIB).peekable();
        routes.peek()?;
        let routes = routes.map(|route| {
            let fields = [
                (FACE_ID, route.face.number().get()),
                (ORIGIN, route.origin),
                (COST, route.cost),
                (FLAGS, route.flags),
            ];
            Value::default()
                .numbers(fields)
                .numbers(route.expires.map(|due| (EXPIRATION_PERIOD, due.saturating_sub(now))))
        });
        Some(Value::default().name(prefix).each(PART, routes))
    })
}

/// Cairn has no name tree and no table of measurements, so those counts are zero.
fn general(router: &mut Router<'_>) -> io::Result<Value> {
    let (counters, mut total) = (router.counters, [Traffic::default(); 2]);
    for traffic in (0..counters.face_slots() as u32).map(|slot| counters.traffic(FaceId(slot))) {
        for (total, way) in total.iter_mut().zip(traffic) {
            (total.interests, total.data, total.nacks) =
                (total.interests + way.interests, total.data + way.data, total.nacks + way.nacks);
        }
    }
    let prefixes = router.state.rib.fib().map_err(io::Error::other)?.entries().len() as u64;
    let sizes = [
        router.started_ms,
        wall_clock_ms(),
        0,
        prefixes,
        counters.total(Counter::Pending),
        0,
        counters.total(Counter::Stored),
    ];
    let sum = |parts: [Counter; 2]| parts.map(|part| counters.total(part)).iter().sum();
    let outcomes = [
        (153, sum([Counter::Satisfied, Counter::Hits])),
        (154, sum([Counter::Expired, Counter::NoRoute])),
    ];
    let version = Value::default().text(128, concat!("cairn-", env!("CARGO_PKG_VERSION")));
    Ok(version.numbers((129..).zip(sizes)).packets(total).numbers(outcomes))
}
