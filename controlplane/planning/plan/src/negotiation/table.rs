//! What the first two steps put on the table: the objects to be placed, each router's room and
//! costs, and the rates of those routers that bid here.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::changes::{decode, encode};
use super::pooling::pool;
use super::{Aim, Brief, Want};
use crate::algorithms::fin::Stake;
use crate::market::Floor;
use crate::problem::{FAR, scaled};

/// The most pairs of a router and an object.
const MOST_CELLS: usize = 1 << 20;
const MOST_OBJECTS: usize = 1 << 15;
/// Of all routers' names of objects together, and of one name.
const MOST_BYTES: (usize, usize) = (128 << 20, 8000);
/// Of one router's names as they travel.
const MOST_BYTES_TOLD: usize = 2 << 20;
/// Rates and costs are told to within one part in 2 to the power of 23 less this.
const SHIFT: u32 = 13;

#[derive(Default, Serialize, Deserialize)]
struct Opening {
    room: u32,
    costs: Vec<f32>,
    /// Its highest rate, and its highest cost to an origin.
    scales: (f32, f32),
    noise: f32,
    /// The most wanted first: how many bytes a name shares with the one before, the rest of it, and
    /// the object's size.
    objects: Vec<(u16, Vec<u8>, u32)>,
}

/// The rate and the cost to the origin of each object of an [`Opening`], less those of the one
/// before.
type Rates = Vec<(i32, i32)>;

/// An object that some router has named.
struct Motion {
    /// Its best rank at any router.
    rank: usize,
    chunks: u32,
}

pub(super) struct Table {
    pub aim: Aim,
    pub seat: usize,
    pub rooms: Vec<u32>,
    /// From each router to each cache, scaled.
    pub costs: Vec<Vec<f32>>,
    /// The agenda, which is the same at every router.
    pub names: Vec<String>,
    pub sizes: Vec<u32>,
    /// See [`Floor::demands`].
    pub demands: Vec<Vec<(f32, f32)>>,
    /// Of the routers whose demand is known.
    pub stakes: Vec<Option<Stake>>,
    /// Each router's objects in its own order, by their places in `motions` and then on the agenda.
    lists: Vec<Vec<u32>>,
    scales: Vec<(f32, f32)>,
    noises: Vec<f64>,
    places: HashMap<String, u32>,
    motions: Vec<Motion>,
}

/// Of a number that another router has told.
fn sane(value: f32) -> f32 {
    if value > 0.0 { value.min(1e30) } else { 0.0 }
}

fn code(value: f64) -> i32 {
    ((sane(value as f32).to_bits() + (1 << (SHIFT - 1))) >> SHIFT).cast_signed()
}

fn value(code: i32) -> f64 {
    sane(f32::from_bits(code.cast_unsigned() << SHIFT)).into()
}

impl Table {
    pub fn new(aim: Aim, seat: usize, seats: usize) -> Self {
        Self {
            aim,
            seat,
            rooms: vec![0; seats],
            costs: vec![Vec::new(); seats],
            names: Vec::new(),
            sizes: Vec::new(),
            demands: vec![Vec::new(); seats],
            stakes: vec![None; seats],
            lists: vec![Vec::new(); seats],
            scales: vec![(0.0, 0.0); seats],
            noises: vec![0.0; seats],
            places: HashMap::new(),
            motions: Vec::new(),
        }
    }

    pub fn seats(&self) -> std::ops::Range<usize> {
        0..self.rooms.len()
    }

    pub fn is_fair(&self) -> bool {
        self.aim != Aim::LeastCost
    }

    /// Whether `asker` has any use for the cache of `holder`.
    pub fn reaches(&self, asker: usize, holder: usize) -> bool {
        self.costs[asker][holder] < FAR
    }

    pub fn floor(&self) -> Floor<'_> {
        let Self { seat, rooms, sizes, costs, demands, .. } = self;
        Floor { seat: *seat, rooms, sizes, costs, demands }
    }

    fn most_objects(&self) -> usize {
        (MOST_CELLS / self.rooms.len()).min(MOST_OBJECTS)
    }

    /// What a router tells of a want: its rate, and the cost of a miss.
    fn terms(&self, want: &Want) -> (i32, i32) {
        (code(want.requests), code(if self.is_fair() { 1.0 } else { want.cost }))
    }

    /// A router's first two messages.
    pub fn open(&self, brief: &Brief) -> [Vec<u8>; 2] {
        let wants = brief.wants.iter().filter(|want| want.object.len() <= MOST_BYTES.1);
        let costs = brief.costs.iter().map(|&cost| cost as f32).collect();
        let mut opening =
            Opening { room: brief.room, costs, noise: brief.noise as f32, ..Opening::default() };
        let (mut rates, mut before) = (Rates::new(), (&[][..], (0, 0)));
        let mut bytes = 0;
        for want in wants.take(self.most_objects()) {
            let (name, terms) = (want.object.as_bytes(), self.terms(want));
            let shared = name.iter().zip(before.0).take_while(|(a, b)| a == b).count();
            bytes += name.len() - shared;
            if bytes > MOST_BYTES_TOLD {
                break;
            }
            opening.objects.push((shared as u16, name[shared..].into(), want.chunks));
            rates.push((terms.0 - before.1.0, terms.1 - before.1.1));
            let (rate, cost) = opening.scales;
            opening.scales = (rate.max(value(terms.0) as f32), cost.max(value(terms.1) as f32));
            before = (name, terms);
        }
        [encode(&opening), encode(&rates)]
    }

    pub fn hear_opening(&mut self, seat: usize, message: &[u8]) {
        let Opening { room, mut costs, scales, noise, objects } = decode(message);
        costs.resize(self.rooms.len(), f32::INFINITY);
        costs.shrink_to_fit();
        (self.rooms[seat], self.costs[seat]) = (room, costs);
        self.scales[seat] = (sane(scales.0), sane(scales.1));
        self.noises[seat] = sane(noise).min(1.0).into();
        let (mut name, mut bytes) = (Vec::new(), 0);
        for (rank, (shared, rest, chunks)) in objects.iter().take(self.most_objects()).enumerate() {
            name.truncate(usize::from(*shared));
            name.extend(rest);
            bytes += name.len();
            let fits = name.len() <= MOST_BYTES.1 && bytes <= MOST_BYTES.0 / self.rooms.len();
            let Some(name) = str::from_utf8(&name).ok().filter(|_| fits) else { break };
            let place = self.places.get(name).copied().unwrap_or_else(|| {
                self.places.insert(name.into(), self.motions.len() as u32);
                self.motions.push(Motion { rank, chunks: 1 });
                self.motions.len() as u32 - 1
            });
            let motion = &mut self.motions[place as usize];
            (motion.rank, motion.chunks) = (motion.rank.min(rank), motion.chunks.max(*chunks));
            self.lists[seat].push(place);
        }
    }

    /// Draws up the agenda once all have opened. Returns the chunks of each object among `held`.
    pub fn draw_up(&mut self, held: &[(String, u32)]) -> Vec<u32> {
        let (motions, places) =
            (std::mem::take(&mut self.motions), std::mem::take(&mut self.places));
        let mut chunks = vec![0; motions.len()];
        for (name, count) in held {
            places.get(name).inspect(|&&place| chunks[place as usize] = *count);
        }
        let all =
            places.into_iter().map(|(name, it)| (motions[it as usize].rank, name, it as usize));
        let mut all = Vec::from_iter(all);
        all.sort_unstable();
        let largest = self.rooms.iter().copied().max().unwrap_or(0);
        all.truncate(if largest > 0 { self.most_objects() } else { 0 });
        let (mut moved, mut held) = (vec![u32::MAX; motions.len()], Vec::new());
        let mut room = self.rooms[self.seat];
        for (_, name, place) in all {
            let size = motions[place].chunks.min(largest);
            let count = chunks[place].min(size).min(room);
            (moved[place], room) = (self.names.len() as u32, room - count);
            self.names.push(name);
            self.sizes.push(size);
            held.push(count);
        }
        self.lists.iter_mut().flatten().for_each(|place| *place = moved[*place as usize]);
        let unit = self.units().1;
        for (row, &(rate, dearest)) in self.costs.iter_mut().zip(&self.scales) {
            for (cost, &room) in row.iter_mut().zip(&self.rooms) {
                let is_of_use = room > 0 && rate > 0.0 && *cost < dearest;
                *cost = if is_of_use { scaled((*cost).into(), unit) } else { FAR };
            }
        }
        held
    }

    /// What a scaled rate of 1 stands for, and a scaled cost.
    fn units(&self) -> (f64, f64) {
        let highest = |of: fn(&(f32, f32)) -> f32| self.scales.iter().map(of).fold(1e-30, f32::max);
        (highest(|it| it.0).into(), highest(|it| it.1).into())
    }

    pub fn hear_rates(&mut self, seat: usize, message: &[u8]) {
        let (units, mut codes) = (self.units(), (0_i32, 0_i32));
        let mut demand = vec![(0.0, 0.0); self.names.len()];
        for (&object, (rate, miss)) in self.lists[seat].iter().zip(decode::<Rates>(message)) {
            codes = (codes.0.wrapping_add(rate), codes.1.wrapping_add(miss));
            if let Some(want) = demand.get_mut(object as usize) {
                *want = (scaled(value(codes.0), units.0), scaled(value(codes.1), units.1).min(1.0));
            }
        }
        self.demands[seat] = demand;
    }

    /// Called once the rates are known.
    pub fn weigh_up(&mut self) {
        let unit = self.units().0;
        pool(&mut self.demands, &self.noises, unit);
        for (seat, demand) in self.demands.iter().enumerate() {
            let list = &mut self.lists[seat];
            list.retain(|&object| (object as usize) < demand.len());
            list.sort_by(|&a, &b| demand[b as usize].0.total_cmp(&demand[a as usize].0));
            let wants =
                list.iter().map(|&it| (demand[it as usize].0.into(), self.sizes[it as usize]));
            let costs = self.costs[seat].iter().map(|&cost| cost.into());
            let stake = Stake::new(self.rooms[seat], wants, costs);
            self.stakes[seat] = Some(stake).filter(|stake| stake.scale() > 0.0);
        }
    }

    /// The objects on the agenda that a router wants, the most wanted first.
    pub fn favourites(&self, seat: usize) -> impl Iterator<Item = usize> {
        self.lists[seat].iter().map(|&it| it as usize)
    }
}
