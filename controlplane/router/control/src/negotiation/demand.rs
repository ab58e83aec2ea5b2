//! A router's own demand, and whether it has moved by more than chance since it was told.
//!
//! A router tells of at most 8 objects for each chunk that all caches hold, plus 1,024. An origin
//! that no router has announced counts as twice as far as the farthest router.

use std::collections::HashMap;

use cairn_exchange::Wanted;

/// The factor by which the number of requests must change to count.
const GROWTH: f64 = 1.25;
/// The same once requests have stopped, when no better count is to come.
const LAST_GROWTH: f64 = 1.02;
/// The chi-square per request that counts: rates that are off by about 9%.
const SHIFT: f64 = 0.002;
/// In standard deviations.
const CHANCE: f64 = 5.0;
/// Objects with this many requests are also judged apart, where the noise of the rest cannot hide
/// them.
const POPULAR: f64 = 20.0;
/// The least weight of a router whose clients have fallen silent.
const FAINTEST: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Demand {
    /// As it was when requests last came. The most wanted first.
    latest: Vec<Wanted>,
    /// The fraction of that which ageing has left since.
    left: f64,
    /// As it was when the last epoch began.
    pub told: Vec<Wanted>,
    /// The fraction of the requests that ageing had left then, by which their noise has shrunk too.
    pub noise: f64,
    /// Whether `latest` differs from `told`.
    pub has_moved: bool,
    /// Whether that is because so many more requests have been seen that what was told is of little
    /// worth.
    pub is_outgrown: bool,
    /// The requests that `told` was counted from.
    evidence: f64,
}

fn total(wanted: &[Wanted]) -> f64 {
    wanted.iter().map(|it| it.requests).sum()
}

/// For each object, its requests in both.
fn pairs(before: &[Wanted], after: &[Wanted]) -> Vec<(f64, f64)> {
    let mut before: HashMap<_, _> = before.iter().map(|it| (&it.object, it.requests)).collect();
    let pairs = after.iter().map(|it| (before.remove(&it.object).unwrap_or(0.0), it.requests));
    let mut pairs = Vec::from_iter(pairs);
    pairs.extend(before.into_values().map(|requests| (requests, 0.0)));
    pairs
}

impl Demand {
    /// Counts that have only aged say nothing new, and have lost the rarer objects.
    pub fn update(&mut self, wanted: &[Wanted]) {
        let sound = wanted.iter().filter(|it| (1e-12..1e18).contains(&it.requests));
        let mut wanted = Vec::from_iter(sound.cloned());
        wanted.sort_by(|a, b| b.requests.total_cmp(&a.requests));
        let ratios = pairs(&self.latest, &wanted).into_iter().filter(|it| it.1 > 0.0);
        let ratios = ratios.map(|(before, now)| now / before);
        let (low, high) =
            ratios.fold((f64::MAX, 0.0), |it, ratio| (ratio.min(it.0), ratio.max(it.1)));
        if high <= 1.0 && high < low * 1.001 {
            self.left = high.max(FAINTEST);
            self.is_outgrown = total(&self.latest) > LAST_GROWTH * self.evidence;
            self.has_moved |= self.is_outgrown;
        } else {
            (self.latest, self.left) = (wanted, 1.0);
            self.has_moved = differ(&self.told, &self.latest);
            self.is_outgrown = self.has_moved && total(&self.latest) > 2.0 * self.evidence;
        }
    }

    /// Brings `told` up to date.
    pub fn tell(&mut self) {
        self.told.clone_from(&self.latest);
        self.noise = self.left;
        self.told.iter_mut().for_each(|it| it.requests *= self.left);
        (self.has_moved, self.is_outgrown, self.evidence) = (false, false, total(&self.latest));
    }
}

/// Whether two samples are unlikely to be of one demand, and far enough apart to matter.
fn differ(before: &[Wanted], after: &[Wanted]) -> bool {
    let (old, new) = (total(before), total(after));
    let sizes = HashMap::<_, _>::from_iter(before.iter().map(|it| (&it.object, it.chunks)));
    let has_grown = |it: &&Wanted| sizes.get(&it.object).is_some_and(|&size| it.chunks > size);
    let grown: f64 = after.iter().filter(has_grown).map(|it| it.requests).sum();
    let is_another_size = old.max(new) > GROWTH * old.min(new) + CHANCE * old.min(new).sqrt();
    let (pairs, scale) = (pairs(before, after), (new / old).sqrt());
    let has_shifted = |least: f64| {
        let terms = pairs.iter().filter(|(a, b)| a + b >= least);
        let terms = terms.map(|(a, b)| (a * scale - b / scale).powi(2) / (a + b));
        let (count, sum) = terms.fold((0.0_f64, 0.0), |(count, sum), it| (count + 1.0, sum + it));
        sum - count > (CHANCE * (2.0 * count).sqrt()).max(SHIFT * (old + new))
    };
    is_another_size || grown > 0.05 * new || has_shifted(0.0) || has_shifted(POPULAR)
}
