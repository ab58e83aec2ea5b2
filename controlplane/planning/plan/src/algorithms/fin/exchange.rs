//! One router's turn under the Nash product: it trades chunks while the sum of the logarithms of
//! its neighbours' gains rises. It sees their quotes and their gains, and nothing else of them.

use super::gains::Stake;
use crate::turns::{Quote, Shelf, total};

/// The objects on each side that are tried in all pairs.
const TRIED: usize = 10;
const MOST_TRADES: usize = 200;
/// Below this fraction of a router's scale the logarithm goes on as a steep straight line, so that
/// a router that loses can be helped.
const KNEE: f64 = 1e-7;

/// What an asker tells along with its quote, scaled like it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Standing {
    gain: f64,
    knee: f64,
    is_player: bool,
}

impl Standing {
    pub fn new(stake: &Stake, gain: f64, unit: f64) -> Self {
        Self { gain: gain / unit, knee: KNEE * stake.scale() / unit, is_player: stake.is_player }
    }

    fn welfare(&self, change: f64) -> f64 {
        let knees = (self.gain + change) / self.knee;
        match self.is_player {
            true if knees > 1.0 => knees.ln(),
            true => knees - 1.0,
            false => (knees + 1.0).min(0.0),
        }
    }

    /// The slope of its welfare.
    fn weight(&self) -> f64 {
        match self.is_player {
            true => 1.0 / self.gain.max(self.knee),
            false => f64::from(self.gain < -self.knee) / self.knee,
        }
    }
}

/// So many chunks of one object, or of free room, make way for as many of another.
#[derive(Clone, Copy)]
struct Trade {
    out: Option<usize>,
    into: usize,
    chunks: u32,
}

impl Trade {
    fn change(self, shelf: &Shelf<'_>, quote: &Quote) -> f64 {
        let (held, savings) = (&shelf.held, &quote.savings);
        let lost = self.out.map(|it| shelf.saving(savings, it, held[it] - self.chunks..held[it]));
        let start = held[self.into];
        shelf.saving(savings, self.into, start..start + self.chunks) - lost.unwrap_or(0.0)
    }
}

pub(crate) fn improve(shelf: &mut Shelf<'_>, quotes: &[Quote], standings: &mut [Standing]) {
    for _ in 0..MOST_TRADES {
        let welfare = |change: &dyn Fn(&Quote) -> f64| -> f64 {
            quotes.iter().map(|quote| standings[quote.asker].welfare(change(quote))).sum()
        };
        let before = welfare(&|_| 0.0);
        let scored = trades(shelf, &total(shelf, quotes, |asker| standings[asker].weight()))
            .into_iter()
            .map(|trade| (welfare(&|quote| trade.change(shelf, quote)) - before, trade));
        let best = scored.max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, trade)) = best.filter(|best| best.0 > 1e-6) else { return };
        quotes.iter().for_each(|quote| standings[quote.asker].gain += trade.change(shelf, quote));
        shelf.held[trade.into] += trade.chunks;
        if let Some(out) = trade.out {
            shelf.held[out] -= trade.chunks;
        }
    }
}

/// The trades that could pay. Welfare is concave, so none does that loses by its slopes.
fn trades(shelf: &Shelf<'_>, worths: &[f64]) -> Vec<Trade> {
    let held = (0..).zip(&shelf.held).filter(|&(_, &chunks)| chunks > 0);
    let mut outs = Vec::from_iter(held.map(|(object, &chunks)| {
        (shelf.saving(worths, object, 0..chunks) / f64::from(chunks), Some(object), chunks)
    }));
    let free = shelf.room - shelf.held.iter().sum::<u32>();
    outs.extend((free > 0).then_some((-1.0, None, free)));
    outs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut trades = Vec::new();
    for into in shelf.best_missing(worths, TRIED) {
        let start = shelf.held[into];
        for &(_, out, spare) in outs.iter().filter(|it| it.1 != Some(into)).take(TRIED) {
            let most = spare.min(shelf.sizes[into] - start);
            let mut amounts = vec![most, most.div_ceil(2), most.div_ceil(8)];
            amounts.dedup();
            amounts.retain(|&chunks| {
                let lost = out.map_or(0.0, |it| shelf.saving(worths, it, spare - chunks..spare));
                shelf.saving(worths, into, start..start + chunks) > lost
            });
            trades.extend(amounts.into_iter().map(|chunks| Trade { out, into, chunks }));
        }
    }
    trades
}
