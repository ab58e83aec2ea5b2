//! Carrying out a command that has been allowed.

use std::io;

use cairn_config::{NamedStrategy, StrategyError};
use cairn_tables::link::{Order, Outcome};
use cairn_tables::{FaceId, StoreSettings};
use cairn_wire::NameBuf;

use super::{Faces, Parameters, Response, Router, Uri, Verb, faces, localhost};
use crate::state::quotas::{Charge, UnprivilegedClient};
use crate::state::rib::{CHILD_INHERIT, ORIGIN_APP, ORIGIN_FIB, Route};
use crate::state::{Change, uptime_ms};

/// As in NFD.
const MAX_DEPTH: usize = 32;
const ADMIT: u64 = 1;
const SERVE: u64 = 2;

pub(crate) enum Step {
    /// To be sent once the workers see what has been changed.
    Answer(Response),
    /// The data plane has to act, and [`conclude`] gives the answer.
    Order(Order),
}

pub(super) fn store_flags(store: StoreSettings) -> u64 {
    u64::from(store.admit) * ADMIT + u64::from(store.serve) * SERVE
}

/// `asker` is the face that a missing or zero FaceId stands for, and `unprivileged` says who that is if it may only register.
pub(crate) fn execute(
    router: &mut Router<'_>,
    verb: Verb,
    asked: &Parameters,
    asker: Option<FaceId>,
    unprivileged: Option<UnprivilegedClient>,
) -> io::Result<Step> {
    let refuse = |code, why: &str| Ok(Step::Answer(Response::refusal(code, why)));
    let prefix = asked.name.clone().map(|Uri(name)| name).unwrap_or_default();
    let number = asked
        .face_id
        .filter(|&number| number != 0)
        .or(asker.map(|face| face.number().get()))
        .unwrap_or(0);
    let face = FaceId::from_number(number).and_then(|id| router.faces.get(&id));
    if !verb.accepts(asked) {
        return refuse(400, "the parameters do not fit the command");
    }
    let too_deep = prefix.as_name().components().count() > MAX_DEPTH;
    if too_deep && matches!(verb, Verb::Register | Verb::AddNextHop | Verb::SetStrategy) {
        return refuse(414, &format!("a prefix has at most {MAX_DEPTH} components"));
    }
    let is_ours = prefix.as_name().strip_prefix(localhost().as_name()).is_some();
    if face.is_some_and(|face| face.id == FaceId::CONTROL)
        || (is_ours && verb != Verb::Erase && asked.strategy.is_none())
    {
        return refuse(403, "that is the router's own");
    }
    let order = |order: Result<Order, Response>| Ok(order.map_or_else(Step::Answer, Step::Order));
    let (face_id, id) = (Some(number), face.map(|face| face.id));
    let body = match verb {
        Verb::CreateFace => return order(faces::create(asked)),
        Verb::UpdateFace => return order(faces::update(face, asked)),
        Verb::DestroyFace => match id {
            Some(id) => return order(Ok(Order::Destroy(id))),
            None => asked.clone(),
        },
        Verb::Erase => {
            return order(Ok(Order::Erase {
                prefix: prefix.to_string(),
                limit: asked.count.unwrap_or(u64::MAX),
            }));
        }
        Verb::AddNextHop if id.is_none() => return refuse(410, "there is no such face"),
        Verb::AddNextHop => {
            let cost = asked.cost.unwrap_or(0);
            set_route(router, prefix, id, ORIGIN_FIB, Some((cost, 0, None, None)))?;
            Parameters { face_id, cost: Some(cost), ..asked.clone() }
        }
        Verb::RemoveNextHop => {
            let routes =
                router.state.rib.routes(&prefix).iter().filter(|route| Some(route.face) == id);
            for origin in routes.map(|route| route.origin).collect::<Vec<_>>() {
                set_route(router, prefix.clone(), id, origin, None)?;
            }
            Parameters { face_id, ..asked.clone() }
        }
        Verb::Register => {
            let (origin, cost) = (asked.origin.unwrap_or(ORIGIN_APP), asked.cost.unwrap_or(0));
            let flags = asked.flags.unwrap_or(CHILD_INHERIT);
            let period = asked.expiration_period.filter(|&ms| ms < i64::MAX as u64);
            let (rib, limit) = (&router.state.rib, router.config.access.max_guest_routes);
            let charge =
                id.zip(unprivileged).map(|(id, it)| rib.charge(&prefix, (id, origin), it, limit));
            if charge == Some(None) {
                router.overflows.routes += 1;
                tracing::warn!(face = number, %prefix, "a route is beyond `max_unprivileged_routes`");
                return refuse(
                    503,
                    "too many routes; raise `max_unprivileged_routes` under [management]",
                );
            }
            let terms = (cost, flags, period.map(|ms| uptime_ms() + ms), charge.flatten());
            set_route(router, prefix, id, origin, Some(terms))?;
            Parameters {
                face_id,
                origin: Some(origin),
                cost: Some(cost),
                flags: Some(flags),
                ..asked.clone()
            }
        }
        Verb::Unregister => {
            let origin = asked.origin.unwrap_or(ORIGIN_APP);
            set_route(router, prefix, id, origin, None)?;
            Parameters { face_id, origin: Some(origin), ..asked.clone() }
        }
        Verb::ConfigureStore => return configure_store(router, asked).map(Step::Answer),
        Verb::SetStrategy | Verb::UnsetStrategy => {
            let named =
                asked.strategy.as_ref().map(|Uri(name)| NamedStrategy::from_name(name.as_name()));
            let strategy = match named.transpose() {
                Ok(named) => named.map(|named| Uri(named.name)),
                Err(error @ StrategyError::Unknown(_)) => return refuse(404, &error.to_string()),
                Err(error) => return refuse(409, &error.to_string()),
            };
            router.state.record(Change::Strategy(Uri(prefix), strategy.clone()))?;
            Parameters { strategy, ..asked.clone() }
        }
        _ => return refuse(501, "this router does not know that command"),
    };
    Ok(Step::Answer(Response::ok(body)))
}

/// A face may have ended at any moment, so a route for one that is not there is no error.
fn set_route(
    router: &mut Router<'_>,
    prefix: NameBuf,
    face: Option<FaceId>,
    origin: u64,
    terms: Option<(u64, u64, Option<u64>, Option<Charge>)>,
) -> io::Result<()> {
    let Some(face) = face else { return Ok(()) };
    let route = terms.map(|(cost, flags, expires, charge)| Route {
        face,
        origin,
        cost,
        flags,
        expires,
        charge,
    });
    router.state.record(Change::Route(Uri(prefix), face, origin, route))
}

fn configure_store(router: &mut Router<'_>, asked: &Parameters) -> io::Result<Response> {
    let (old, most) = (router.state.store, router.config.store_max_capacity as u64);
    let capacity = asked.capacity.unwrap_or(old.capacity.into());
    if capacity > most {
        return Ok(Response::refusal(
            409,
            format!("the store has room for {most}; raise `max_capacity` under [store]"),
        ));
    }
    if let Err(why) =
        super::check_capacity(router.config, [old.capacity.into(), capacity], router.planned_chunks)
    {
        return Ok(Response::refusal(409, why));
    }
    let (admit, serve) =
        (asked.flag(ADMIT).unwrap_or(old.admit), asked.flag(SERVE).unwrap_or(old.serve));
    let store = StoreSettings { capacity: capacity as u32, admit, serve };
    router.state.record(Change::Store(store))?;
    Ok(Response::ok(Parameters {
        capacity: Some(capacity),
        flags: Some(store_flags(store)),
        ..Parameters::default()
    }))
}

/// The answer to a command whose order has ended.
pub(crate) fn conclude(verb: Verb, asked: Parameters, outcome: Outcome, faces: &Faces) -> Response {
    match (verb, outcome) {
        (_, Outcome::Erased(count)) => Response::ok(Parameters { count: Some(count), ..asked }),
        (Verb::DestroyFace, Outcome::Face(_)) => Response::ok(asked),
        (_, outcome) => faces::respond(outcome, faces, verb == Verb::CreateFace),
    }
}
