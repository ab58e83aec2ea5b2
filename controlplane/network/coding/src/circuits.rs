//! From a coded plan to each router's part in it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use cairn_model::{RouterId, Topology};
use cairn_plan::{Assignment, Delivery, ObjectAssignment, Plan, Source};
use cairn_tables::{MAX_DEPTH, router_id};
use cairn_wire::NameBuf;

use crate::assignment::{CodedObject, Generation, Input};
use crate::circuit::Circuit;
use crate::flow::{Arc, Tail};
use crate::names::{self, CombinationId, EXTRA_DEPTH, Span};
use crate::{CodedAssignment, GENERATION};

/// Objects beyond so many in one plan are left uncoded.
const MAX_GENERATIONS: u32 = 1 << 20;

/// Who picks the coefficients.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coefficients {
    /// Whoever makes the assignments, so that every requester can decode.
    #[default]
    Chosen,
    /// Each router, anew for each combination. About one draw in 255 then needs a further fetch.
    Random,
}

impl std::str::FromStr for Coefficients {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().to_lowercase().as_str() {
            "chosen" => Ok(Self::Chosen),
            "random" => Ok(Self::Random),
            _ => Err("write `chosen` or `random`"),
        }
    }
}

#[derive(Debug)]
struct Object {
    uri: String,
    name: NameBuf,
    origin: Option<RouterId>,
    /// Each with its place among the circuits.
    generations: Vec<(Span, usize)>,
}

/// How the coded objects of a plan travel. The same plan always gives the same.
///
/// An object is coded if some router holds a part of it. Whole copies are as good uncoded, and then
/// the workers serve them by themselves.
#[derive(Debug)]
pub struct Circuits {
    topology: Topology,
    coefficients: Coefficients,
    objects: Vec<Object>,
    circuits: Vec<Circuit>,
}

impl Circuits {
    /// `None` if the plan codes nothing.
    pub fn new(plan: &Plan, coefficients: Coefficients) -> Option<Self> {
        let deliveries = plan.details().deliveries.as_ref()?;
        let topology = plan.routers().find_map(|router| plan.topology_of(router))?;
        let mut holders = HashMap::<_, Vec<_>>::new();
        for router in topology.routers() {
            for (object, chunks) in plan.holdings(topology.name(router)) {
                holders.entry(object).or_default().push((router, chunks));
            }
        }
        let mut this = Self { topology, coefficients, objects: Vec::new(), circuits: Vec::new() };
        let mut room = MAX_GENERATIONS;
        for delivery in deliveries {
            let mut known = BTreeMap::new();
            for uri in &delivery.objects {
                let is_split = |held: &Vec<(_, u32)>| held.iter().any(|it| it.1 < delivery.chunks);
                let is_short =
                    |it: &NameBuf| it.as_name().components().count() + EXTRA_DEPTH <= MAX_DEPTH;
                let held = holders.remove(uri.as_str()).filter(is_split);
                let Some((mut held, name)) = held.zip(uri.parse().ok().filter(is_short)) else {
                    continue;
                };
                let origin = plan.origin(uri).and_then(|it| this.topology.find(it).ok());
                let Some(left) = room.checked_sub(delivery.chunks.div_ceil(GENERATION)) else {
                    continue;
                };
                room = left;
                let generation = |first| {
                    let span = Span { first, size: GENERATION.min(delivery.chunks - first) as u8 };
                    let held = deal(&mut held, span.size, delivery.chunks - first);
                    let circuit = known.entry((span.size, origin, held));
                    (span, *circuit.or_insert_with_key(|it| this.add(delivery, it)))
                };
                let firsts = (0..delivery.chunks).step_by(GENERATION as usize);
                let generations = firsts.map(generation).collect();
                this.objects.push(Object { uri: uri.clone(), name, origin, generations });
            }
        }
        (!this.objects.is_empty()).then_some(this)
    }

    fn add(
        &mut self,
        delivery: &Delivery,
        &(size, origin, ref held): &(u8, Option<RouterId>, Vec<(RouterId, u32)>),
    ) -> usize {
        let (topology, find) = (&self.topology, |name: &String| self.topology.find(name).ok());
        let stores =
            held.iter().map(|&(to, chunks)| Arc { from: Tail::Store, to, chunks, cost: 0.0 });
        let all_links: f64 = topology.links().iter().map(|link| link.cost).sum();
        let loads = delivery.loads.iter().filter_map(|load| {
            let to = find(&load.to)?;
            // A store anywhere is preferred to an origin, where the loads leave a choice.
            let (from, cost) = match &load.from {
                Some(from) => find(from).map(|it| (Tail::Router(it), topology.cost(it, to)))?,
                None => (Tail::Origin, all_links + 1.0),
            };
            let part = (u64::from(load.chunks) * u64::from(size)).div_ceil(delivery.chunks.into());
            Some(Arc { from, to, chunks: part.min(size.into()) as u32, cost })
        });
        let arcs = Vec::from_iter(stores.chain(loads));
        let requesters = Vec::from_iter(delivery.requesters.iter().filter_map(find));
        let mut circuit = Circuit::new(size, &arcs, &requesters, topology, origin);
        if self.coefficients == Coefficients::Chosen {
            circuit.choose_coefficients(topology);
        }
        self.circuits.push(circuit);
        self.circuits.len() - 1
    }

    /// The coded objects, as URIs.
    pub fn objects(&self) -> impl Iterator<Item = &str> {
        self.objects.iter().map(|object| object.uri.as_str())
    }

    /// Gives the objects other names, and leaves out those that get none.
    pub fn rename(&mut self, name: impl Fn(&str) -> Option<NameBuf>) {
        self.objects.retain_mut(|object| {
            name(&object.uri)
                .map(|name| (object.uri, object.name) = (name.to_string(), name))
                .is_some()
        });
    }

    /// The part of a router. In `assignment`, what it holds takes the place of the coded objects.
    pub fn assignment(&self, router: &str, assignment: &mut Assignment) -> CodedAssignment {
        let (coded, mut part) = (BTreeSet::from_iter(self.objects()), CodedAssignment::default());
        assignment.objects.retain(|it| !coded.contains(it.object.as_str()));
        let Ok(here) = self.topology.find(router) else { return part };
        for object in &self.objects {
            let origin = self.topology.name(object.origin.unwrap_or(here));
            let (mut generations, before) = (Vec::new(), assignment.objects.len());
            for &(span, circuit) in &object.generations {
                let view = View { of: self, circuit: &self.circuits[circuit], object };
                assignment.objects.extend(view.held(here).map(|combination| ObjectAssignment {
                    object:
                        names::made(origin, object.name.as_name(), span, &combination).to_string(),
                    ranges: vec![(0..1, Source::Here)],
                }));
                generations.extend(view.generation(here, span));
            }
            if assignment.objects.len() > before {
                part.held.push((object.uri.clone(), (assignment.objects.len() - before) as u32));
                part.makers.insert(origin.into());
            }
            if !generations.is_empty() {
                let (name, origin) = (object.uri.clone(), origin.into());
                part.objects.push(CodedObject { name, origin, generations });
            }
        }
        part
    }
}

/// Takes from each holder its part of the next `size` of the `left` chunks. Remainders pass from
/// one holder to the next, so holdings that add up to the object add up to each generation.
fn deal(held: &mut [(RouterId, u32)], size: u8, left: u32) -> Vec<(RouterId, u32)> {
    let mut remainder = 0;
    let part = |(router, chunks): &mut (RouterId, u32)| {
        let exact = u64::from(left.min(*chunks)) * u64::from(size) + remainder;
        let part = (exact / u64::from(left)) as u32;
        (*chunks, remainder) = (*chunks - part, exact % u64::from(left));
        (*router, part)
    };
    held.iter_mut().map(part).collect()
}

/// One circuit, in the words of an assignment.
struct View<'a> {
    of: &'a Circuits,
    circuit: &'a Circuit,
    object: &'a Object,
}

impl View<'_> {
    fn held(&self, here: RouterId) -> impl Iterator<Item = CombinationId> {
        let slots = self.circuit.slots.iter().enumerate();
        let own = slots.filter(move |(_, it)| it.to == here && it.from == Tail::Store);
        own.map(|(slot, _)| self.combination(slot))
    }

    fn combination(&self, slot: usize) -> CombinationId {
        let it = &self.circuit.slots[slot];
        match self.of.coefficients {
            Coefficients::Chosen => CombinationId::Chosen(it.vector.clone()),
            Coefficients::Random => {
                CombinationId::Random(router_id(self.of.topology.name(it.to)).0, it.index)
            }
        }
    }

    /// The chunk that a slot is, if it comes unmixed by the way that the routes would bring it.
    fn original(&self, slot: usize) -> Option<u8> {
        let it = &self.circuit.slots[slot];
        match (it.from, &it.inputs[..]) {
            (Tail::Origin, _) => Some(it.index),
            (Tail::Router(from), &[(input, _)]) => {
                let next = self.of.topology.next_hop(it.to, self.object.origin?);
                self.original(input).filter(|_| next == Some(from))
            }
            _ => None,
        }
    }

    fn input(&self, slot: usize) -> Input {
        match (self.original(slot), self.circuit.slots[slot].from) {
            (Some(index), _) => Input::Original(index),
            (_, Tail::Router(from)) => Input::Mix(self.of.topology.name(from).into(), slot as u32),
            _ => Input::Held(self.combination(slot)),
        }
    }

    fn generation(&self, here: RouterId, span: Span) -> Option<Generation> {
        let is_random = self.of.coefficients == Coefficients::Random;
        let slots = self.circuit.slots.iter().enumerate();
        let sent =
            slots.filter(|(at, it)| it.from == Tail::Router(here) && self.original(*at).is_none());
        let mixes = Vec::from_iter(sent.map(|(at, slot)| {
            let factor = |factor| if is_random && slot.inputs.len() > 1 { 0 } else { factor };
            (at as u32, slot.inputs.iter().map(|it| (self.input(it.0), factor(it.1))).collect())
        }));
        let ends = self.circuit.draws.get(&here).into_iter().flatten();
        let mut draws = Vec::from_iter(ends.map(|&end| self.input(end)));
        if draws.iter().all(|input| matches!(input, Input::Original(_))) {
            draws.clear();
        }
        (mixes.len() + draws.len() > 0).then_some(Generation { span, mixes, draws })
    }
}
