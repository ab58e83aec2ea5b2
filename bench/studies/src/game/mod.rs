//! Local ISPs that compete on price: section VI of Pham et al., *Optimization of Content Caching in
//! Content-Centric Networks*.
//!
//! Each local ISP sets a price for each source of content: the content provider, the regional ISPs
//! and the other local ISPs. One of them, the investor, varies how much it caches.
//!
//! Eq. 12's second sum runs over all other local ISPs that buy from the source. The paper gives no
//! κ for the content provider, and here it is 1.

#[cfg(test)]
mod tests;

use serde::Serialize;

use crate::StudyError;
use crate::error::{check, refuse};

const MAX_AMOUNT: f64 = 1e12;
/// Caching everything has an infinite cost.
const MAX_CACHING: f64 = 0.999_999;

/// The game's settings. The default is the paper's.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Market {
    /// The number of regional ISPs.
    pub regions: u32,
    /// The number of local ISPs under each.
    pub locals: u32,
    /// D in eq. 12.
    pub demand: f64,
    /// How fast demand falls with the price: β in eq. 12.
    pub sensitivity: f64,
    /// The cost of congestion for each request: α in eq. 13.
    pub congestion: f64,
    /// The revenue from each request: τ in eq. 15.
    pub revenue: f64,
    /// c₁c₂c₃. Caching the fraction κ of all content costs this times κ / (1 − κ).
    pub cache_cost: f64,
    /// κ of every ISP but the investor.
    pub others_caching: f64,
    /// Whether an ISP's own cache is among its sources. The paper's set K leaves it out.
    pub own_cache: bool,
}

impl Default for Market {
    fn default() -> Self {
        Self {
            regions: 2,
            locals: 2,
            demand: 100.0,
            sensitivity: 2.0,
            congestion: 1.0,
            revenue: 3.0,
            cache_cost: 2.0,
            others_caching: 0.4,
            own_cache: false,
        }
    }
}

/// The equilibrium at one level of investment.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Equilibrium {
    /// The investor's κ.
    pub caching: f64,
    /// Every ISP's price for every source.
    pub price: f64,
    /// What the investor pays for its cache.
    pub investment: f64,
    /// Its utility, with that taken off.
    pub investor_utility: f64,
    /// The utility of each other local ISP.
    pub rival_utility: f64,
}

/// The equilibria as the investor's caching varies.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// What was played.
    pub market: Market,
    /// The price of eq. 19, which caching does not change.
    pub price: f64,
    /// One for each level that was asked for.
    pub results: Vec<Equilibrium>,
    /// At the level, among all, that gives the investor most.
    pub best: Equilibrium,
}

impl Market {
    /// Finds the equilibrium at each of the investor's caching factors.
    pub fn play(&self, caching: &[f64]) -> Result<Outcome, StudyError> {
        self.check()?;
        caching.iter().try_for_each(|&it| check("--caching", it, 0.0..=MAX_CACHING))?;
        let results: Vec<_> = caching.iter().map(|&it| self.equilibrium(it)).collect();
        let best = self.equilibrium(self.best_caching());
        let is_finite = |it: &Equilibrium| (it.investor_utility + it.rival_utility).is_finite();
        if !results.iter().chain([&best]).all(is_finite) {
            return refuse(
                "the utilities are too large to compute; lower --sensitivity, or bring --revenue less --congestion nearer to 1",
            );
        }
        Ok(Outcome { market: self.clone(), price: self.price(), results, best })
    }

    fn check(&self) -> Result<(), StudyError> {
        check("--regions", self.regions.into(), 1.0..=1e6)?;
        check("--locals", self.locals.into(), 1.0..=1e6)?;
        check("--demand", self.demand, 0.0..=MAX_AMOUNT)?;
        check("--sensitivity", self.sensitivity, 0.001..=1000.0)?;
        check("--congestion", self.congestion, 0.0..=MAX_AMOUNT)?;
        check("--revenue", self.revenue, 0.0..=MAX_AMOUNT)?;
        check("--cache-cost", self.cache_cost, 0.0..=MAX_AMOUNT)?;
        check("--others-caching", self.others_caching, 0.0..=MAX_CACHING)?;
        if self.revenue <= self.congestion {
            return refuse(
                "every request makes a loss at any price, so there is no equilibrium; raise --revenue above --congestion",
            );
        }
        if self.players() < 2.0 {
            return refuse("one local ISP has nobody to compete with; raise --regions or --locals");
        }
        Ok(())
    }

    fn players(&self) -> f64 {
        f64::from(self.regions) * f64::from(self.locals)
    }

    /// Eq. 19. With eq. 12's sums held fixed, it is the best reply to any other prices.
    fn price(&self) -> f64 {
        (self.sensitivity + 1.0) / (self.sensitivity * (self.revenue - self.congestion))
    }

    fn investment(&self, caching: f64) -> f64 {
        self.cache_cost * caching / (1.0 - caching)
    }

    /// What an ISP earns from one source that caches the fraction `caching`, and is a local ISP or
    /// not.
    fn earnings(&self, caching: f64, is_local: bool) -> f64 {
        let (price, left_out) = (self.price(), f64::from(!self.own_cache));
        let other_sources = f64::from(self.regions) + self.players() - left_out;
        let other_buyers = self.players() - 1.0 - if is_local { left_out } else { 0.0 };
        // q in eq. 12, whose two sums each bring one more factor of the price.
        let requests = self.demand
            * (caching - 1.0).exp()
            * price.powf(2.0 - self.sensitivity)
            * other_sources
            * other_buyers;
        // Eq. 14 prints q·p, but eq. 19 and the appendix's derivatives follow from q/p.
        requests * (self.revenue - self.congestion - 1.0 / price)
    }

    fn equilibrium(&self, caching: f64) -> Equilibrium {
        let (usual, own) = (self.others_caching, f64::from(self.own_cache));
        // The content provider has everything.
        let upstream =
            self.earnings(1.0, false) + f64::from(self.regions) * self.earnings(usual, false);
        let (investor, rival) = (self.earnings(caching, true), self.earnings(usual, true));
        let (rivals, investment) = (self.players() - 1.0, self.investment(caching));
        Equilibrium {
            caching,
            price: self.price(),
            investment,
            investor_utility: upstream + rivals * rival + own * investor - investment,
            rival_utility: upstream + (rivals - 1.0 + own) * rival + investor
                - self.investment(usual),
        }
    }

    /// The slope of the investor's utility changes sign at most once, so bisection finds the top.
    fn best_caching(&self) -> f64 {
        let rises = |caching: f64| {
            self.own_cache
                && self.earnings(caching, true) * (1.0 - caching).powi(2) > self.cache_cost
        };
        let (mut low, mut high) = (0.0_f64, MAX_CACHING);
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = low.midpoint(high);
            *(if rises(middle) { &mut low } else { &mut high }) = middle;
        }
        low
    }
}
