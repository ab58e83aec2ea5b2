//! Each cache in turn takes what is worth most there, given all the others.

use std::collections::HashMap;

use super::fees::Fees;
use super::siting::{Siting, Worths};
use crate::knapsack::{Curve, repack};
use crate::problem::{Copies, Problem};

/// Beyond the objects that could fill a cache, this many are looked at closely.
const SPARE_CANDIDATES: usize = 16;

struct Entry {
    object: usize,
    /// Scaled.
    rate: f32,
    /// The mean over the object's chunks.
    worths: Worths,
}

pub(super) struct Polish<'a> {
    problem: &'a Problem<'a>,
    fees: Option<&'a Fees<'a>>,
    /// The margin for replacing is a reward for chunks that stay, and no charge on new ones. That
    /// comes to the same in a full cache, and leaves empty room free to take.
    pub is_filling_up: bool,
    siting: Siting<'a>,
    pub copies: Copies,
    /// The objects that take part, and each one's place among them.
    entries: Vec<Entry>,
    places: Vec<usize>,
    /// Where some copy is not whole: the runs of chunks with the same holders, each with its end.
    layers: HashMap<usize, Vec<(u32, Worths)>>,
    /// For each holder, its objects. One may be listed after it has gone, or twice.
    held: Vec<Vec<usize>>,
}

impl<'a> Polish<'a> {
    pub fn new(problem: &'a Problem<'a>, fees: Option<&'a Fees<'a>>) -> Self {
        Self {
            problem,
            fees,
            is_filling_up: false,
            siting: Siting::new(problem),
            copies: vec![Vec::new(); problem.objects.len()],
            entries: Vec::new(),
            places: vec![usize::MAX; problem.objects.len()],
            layers: HashMap::new(),
            held: vec![Vec::new(); problem.holders.len()],
        }
    }

    /// Lets an object take part, with whole copies whose worths are known.
    pub fn place_whole(&mut self, object: usize, open: &[u32], worths: Worths) {
        open.iter().for_each(|&holder| self.held[holder as usize].push(object));
        self.copies[object] = open.iter().map(|&it| (it, self.problem.size(object))).collect();
        self.enter(object, worths);
    }

    /// Lets an object take part, with these copies.
    pub fn place(&mut self, object: usize, copies: Vec<(u32, u32)>) {
        copies.iter().for_each(|&(holder, _)| self.held[holder as usize].push(object));
        self.copies[object] = copies;
        self.appraise(object);
    }

    fn enter(&mut self, object: usize, worths: Worths) {
        if let Some(entry) = self.entries.get_mut(self.places[object]) {
            entry.worths = worths;
        } else {
            let rate = (self.problem.popularity(object) / self.problem.rate_unit) as f32;
            self.places[object] = self.entries.len();
            self.entries.push(Entry { object, rate, worths });
        }
    }

    fn appraise(&mut self, object: usize) {
        let (copies, size) = (&self.copies[object], self.problem.size(object));
        let mut ends = Vec::from_iter(copies.iter().map(|copy| copy.1).filter(|&end| end < size));
        ends.push(size);
        ends.sort_unstable();
        ends.dedup();
        let layers = Vec::from_iter(ends.into_iter().map(|end| {
            self.siting.start(object, copies.iter().filter(|it| it.1 >= end).map(|it| it.0));
            (end, self.siting.worths())
        }));
        if let [(_, worths)] = &layers[..] {
            self.layers.remove(&object);
            return self.enter(object, worths.clone());
        }
        let (mut means, mut start) = (vec![0.0; self.held.len()], 0);
        for (end, worths) in &layers {
            let fraction = (end - std::mem::replace(&mut start, *end)) as f32 / size as f32;
            means.iter_mut().zip(&**worths).for_each(|(mean, worth)| *mean += fraction * worth);
        }
        self.layers.insert(object, layers);
        self.enter(object, means.into());
    }

    fn chunks_at(&self, object: usize, holder: usize) -> u32 {
        let copy = self.copies[object].iter().find(|copy| copy.0 as usize == holder);
        copy.map_or(0, |copy| copy.1)
    }

    fn curve(&self, object: usize, holder: usize) -> Curve {
        let entry = &self.entries[self.places[object]];
        let piece = |end, worths: &Worths| (end, f64::from(entry.rate) * f64::from(worths[holder]));
        let pieces = match self.layers.get(&object) {
            Some(layers) => layers.iter().map(|(end, worths)| piece(*end, worths)).collect(),
            None => vec![piece(self.problem.size(object), &entry.worths)],
        };
        let mut curve = Curve { object, held: self.chunks_at(object, holder), pieces };
        if let Some(fees) = self.fees {
            let (kept, fetching, margin) = fees.terms(object, holder);
            curve.charge(kept, fetching + margin);
            if self.is_filling_up {
                curve.charge(0, -margin);
            }
        }
        curve
    }

    fn curves_of_held(&mut self, holder: usize) -> Vec<Curve> {
        let mut objects = std::mem::take(&mut self.held[holder]);
        objects.sort_unstable();
        objects.dedup();
        let mut curves = Vec::from_iter(objects.iter().map(|&object| self.curve(object, holder)));
        curves.retain(|curve| curve.held > 0);
        self.held[holder] = curves.iter().map(|curve| curve.object).collect();
        curves
    }

    /// Repacks a cache from `curves`, and returns the objects that have changed.
    fn repack(&mut self, holder: usize, curves: &[Curve]) -> Vec<usize> {
        let packing = repack(self.problem.rooms[holder], curves).unwrap_or_default();
        let changes = curves.iter().zip(packing).filter(|(curve, chunks)| curve.held != *chunks);
        Vec::from_iter(changes.map(|(curve, chunks)| {
            let copies = &mut self.copies[curve.object];
            copies.retain(|copy| copy.0 as usize != holder);
            copies.extend((chunks > 0).then_some((holder as u32, chunks)));
            self.held[holder].push(curve.object);
            curve.object
        }))
    }

    /// Makes one cache fit, in haste: the worths are out of date afterwards.
    pub fn trim(&mut self, holder: usize) -> bool {
        let curves = self.curves_of_held(holder);
        !self.repack(holder, &curves).is_empty()
    }

    /// Refills one cache, and returns whether anything changed. The cache is then not overfull.
    pub fn turn(&mut self, holder: usize) -> bool {
        let (room, mut curves) = (self.problem.rooms[holder], self.curves_of_held(holder));
        let load: u64 = curves.iter().map(|curve| u64::from(curve.held)).sum();
        let mean = |curve: &Curve| curve.worth(curve.held) / f64::from(curve.held);
        let least = curves.iter().map(mean).fold(f64::INFINITY, f64::min);
        let to_beat = if load < room.into() { 0.0 } else { (least * (1.0 - 1e-6)).max(0.0) as f32 };
        let most = self.problem.most_copies.unwrap_or(usize::MAX);
        let mut rivals = Vec::new();
        for Entry { object, rate, worths } in &self.entries {
            let worth = rate * worths[holder];
            if worth > to_beat && self.copies[*object].len() < most {
                rivals.push((worth, *object));
            }
        }
        let wanted = room as usize + curves.len() + SPARE_CANDIDATES;
        if rivals.len() > wanted {
            rivals.select_nth_unstable_by(wanted, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            rivals.truncate(wanted);
        }
        let held = curves.len();
        for (_, object) in rivals {
            if curves[..held].binary_search_by_key(&object, |curve| curve.object).is_err() {
                curves.push(self.curve(object, holder));
            }
        }
        let changed = self.repack(holder, &curves);
        changed.iter().for_each(|&object| self.appraise(object));
        !changed.is_empty()
    }
}
