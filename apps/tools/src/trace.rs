//! Sending one real Interest, and asking each router on its way what it did with it.
//!
//! The Interest carries a number under which routers record their steps. It takes the same way as any
//! other, detours included, and its Data is cached as usual.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use cairn_client::{App, interrupt};
use cairn_exchange::decode;
use cairn_exchange::inspection::{TraceQuery, TraceRecord, TraceStep};
use cairn_tables::TraceEvent;
use cairn_wire::{Data, InterestBuilder, LpFields, NackReason, NameBuf, Nonce, Packet};
use serde::Serialize;

use crate::metadata::{self, Facts, Refusal};
use crate::naming::{Convention, version_of};

/// A question to a router is put so often.
const TRIES: u32 = 2;
const MAX_ROUTERS: usize = 256;

/// One router that the Interest has come to.
#[derive(Debug, Serialize)]
pub struct Hop {
    /// The links from the first router.
    pub hops: usize,
    /// `None` if it does not answer questions.
    pub router: Option<String>,
    /// What the router before calls its face to this one.
    pub face: Option<String>,
    /// Of the question to it.
    pub round_trip_ms: Option<f64>,
    pub steps: Vec<TraceStep>,
}

/// Where the Data came from.
#[derive(Debug, Serialize)]
pub struct Source {
    pub router: String,
    /// The face that is no peer, by which it came to that router. `None` if from its store.
    pub face: Option<String>,
}

/// What `cairn trace --json` prints.
#[derive(Debug, Serialize)]
pub struct Trace {
    pub name: String,
    /// `data`, `nack`, `timeout`, or `refused` if the producer says that it has no such thing.
    pub outcome: &'static str,
    pub nack_reason: Option<String>,
    pub round_trip_ms: Option<f64>,
    pub answered_by: Option<Source>,
    /// In the order in which the Interest first came to them.
    pub path: Vec<Hop>,
}

type Reply = Option<(Result<Vec<u8>, NackReason>, f64)>;

/// Sends one Interest, and returns its Data or its Nack with the round trip in milliseconds.
fn exchange(
    app: &mut App,
    name: &NameBuf,
    how: (bool, bool, u32),
    patience: Duration,
) -> Result<Reply> {
    let ((can_be_prefix, must_be_fresh, trace), mut fields) = (how, LpFields::default());
    let interest = InterestBuilder::new(name.as_name()).can_be_prefix(can_be_prefix);
    let interest = interest.must_be_fresh(must_be_fresh).lifetime_ms(patience.as_millis() as u64);
    fields.trace = trace;
    let (nonce, began) = (Nonce(app.random()), Instant::now());
    app.put(&fields.wrap(&interest.nonce(nonce).build()));
    // An implicit digest is no part of the Data's name.
    let wanted = cairn_wire::Interest::parse(&interest.build())?.data_name().to_buf();
    while began.elapsed() < patience {
        interrupt::check()?;
        let reply = match app.receive(began + patience)? {
            Some((_, Packet::Data(data)))
                if data.name().strip_prefix(wanted.as_name()).is_some() =>
            {
                Ok(data.wire().into())
            }
            Some((_, Packet::Nack(interest, reason))) if interest.name() == name.as_name() => {
                Err(reason)
            }
            _ => continue,
        };
        return Ok(Some((reply, began.elapsed().as_secs_f64() * 1e3)));
    }
    Ok(None)
}

/// The name of a segment of an object's latest version, if its producer says which that is. If
/// the producer refuses, the name of the refusal.
fn segment_of(
    app: &mut App,
    name: &NameBuf,
    segment: u64,
    patience: Duration,
) -> Result<Option<NameBuf>> {
    let described = name.clone().with_keyword(metadata::KEYWORD);
    let stem = match name.as_name().split_last() {
        Some((_, last)) if Convention::of_segment(last).is_some() => return Ok(Some(name.clone())),
        _ if version_of(name.as_name()).is_some() => Some(name.clone()),
        _ => {
            match exchange(app, &described, (true, true, 0), patience.min(Duration::from_secs(2)))?
            {
                Some((Ok(wire), _)) => {
                    let data = Data::parse(&wire)?;
                    if Refusal::read(&data).is_some() {
                        return Ok(Some(data.name().to_buf()));
                    }
                    Facts::read(&data).map(|it| it.0.to_buf())
                }
                _ => None,
            }
        }
    };
    Ok(stem.map(|stem| {
        version_of(stem.as_name())
            .map_or(Convention::Current, |it| it.0)
            .with_segment(&stem, segment)
    }))
}

fn ask(
    app: &mut App,
    id: u32,
    path: &[u64],
    patience: Duration,
) -> Result<Option<(TraceRecord, f64)>> {
    for _ in 0..TRIES {
        let query = TraceQuery { id, serial: app.random(), path: path.into(), hops: 0 };
        if let Some((Ok(wire), ms)) = exchange(app, &query.name(), (false, false, 0), patience)? {
            return Ok(decode(Data::parse(&wire)?.content()).map(|record| (record, ms)));
        }
    }
    Ok(None)
}

/// Traces a segment, or else an object's `segment`, or else whatever is under the name.
pub fn trace(app: &mut App, name: &NameBuf, segment: u64, patience: Duration) -> Result<Trace> {
    let (exact, id) = (segment_of(app, name, segment, patience)?, app.random().max(1));
    let name = exact.as_ref().unwrap_or(name);
    let reply = exchange(app, name, (exact.is_none(), false, id), patience)?;
    let (mut path, mut seen) = (Vec::<Hop>::new(), HashSet::new());
    // Each with the faces that lead to it, and the name of the last.
    let mut unasked = vec![(Vec::new(), None)];
    while let Some((faces, face)) = unasked.pop().filter(|_| path.len() < MAX_ROUTERS) {
        let (hops, answer) = (faces.len(), ask(app, id, &faces, patience)?);
        let Some((TraceRecord { router, steps }, ms)) = answer else {
            face.as_ref()
                .context("this forwarder cannot trace; it has to be Cairn, and of this release")?;
            path.push(Hop { hops, router: None, face, round_trip_ms: None, steps: Vec::new() });
            continue;
        };
        if !seen.insert(router.clone()) {
            continue;
        }
        let mut taken = HashSet::new();
        let is_onward =
            |it: &&TraceStep| matches!(it.event, TraceEvent::Forwarded | TraceEvent::Detour);
        let onward =
            steps.iter().filter(is_onward).filter(|it| it.is_peer && taken.insert(it.face_id));
        let onward = onward.map(|it| ([&faces[..], &[it.face_id]].concat(), Some(it.face.clone())));
        unasked.extend(
            Vec::from_iter(onward.filter(|_| hops < TraceQuery::MAX_HOPS)).into_iter().rev(),
        );
        path.push(Hop { hops, router: Some(router), face, round_trip_ms: Some(ms), steps });
    }
    let source = |hop: &Hop| {
        let face = hop.steps.iter().find_map(|step| match step.event {
            TraceEvent::Hit => Some(None),
            TraceEvent::Data if !step.is_peer => Some(Some(step.face.clone())),
            _ => None,
        });
        Some(Source { router: hop.router.clone()?, face: face? })
    };
    let (outcome, nack_reason) = match &reply {
        Some((Ok(wire), _)) if let Some(it) = Refusal::read(&Data::parse(wire)?) => {
            ("refused", Some(it.reason))
        }
        Some((Ok(_), _)) => ("data", None),
        Some((Err(reason), _)) => ("nack", Some(format!("{reason:?}"))),
        None => ("timeout", None),
    };
    Ok(Trace {
        name: name.to_string(),
        outcome,
        nack_reason,
        round_trip_ms: reply.map(|it| it.1),
        answered_by: path.iter().find_map(source).filter(|_| outcome == "data"),
        path,
    })
}
