use super::*;

/// Eq. 12 to 16 term by term. Sources are the local ISPs, the regional ones and the provider.
struct Game<'a> {
    market: &'a Market,
    caching: Vec<f64>,
    /// By local ISP and source, with 0 for a source that it does not have.
    prices: Vec<Vec<f64>>,
}

impl<'a> Game<'a> {
    fn new(market: &'a Market, investor: f64) -> Self {
        let players = (market.regions * market.locals) as usize;
        let mut caching = vec![market.others_caching; players + market.regions as usize];
        caching[0] = investor;
        caching.push(1.0);
        let start = |isp, source| {
            f64::from(market.own_cache || isp != source) * (1 + isp + 2 * source) as f64
        };
        let row = |isp| (0..caching.len()).map(|source| start(isp, source)).collect();
        Self { market, prices: (0..players).map(row).collect(), caching }
    }

    fn earnings(&self, isp: usize, source: usize, price: f64) -> f64 {
        let (market, now) = (self.market, self.prices[isp][source]);
        let own = self.prices[isp].iter().sum::<f64>() - now;
        let others = self.prices.iter().map(|row| row[source]).sum::<f64>() - now;
        let requests = market.demand / (1.0 - self.caching[source]).exp()
            * price.powf(-market.sensitivity)
            * own
            * others;
        market.revenue * requests - market.congestion * requests - requests / price
    }

    fn sources(&self, isp: usize) -> Vec<usize> {
        (0..self.caching.len()).filter(|&source| self.prices[isp][source] > 0.0).collect()
    }

    fn reply(&mut self, isp: usize) {
        for source in self.sources(isp) {
            let (mut low, mut high) = (0.001, 100.0);
            for _ in 0..100 {
                let [left, right] = [1.0, 2.0].map(|thirds| low + thirds * (high - low) / 3.0);
                if self.earnings(isp, source, left) < self.earnings(isp, source, right) {
                    low = left;
                } else {
                    high = right;
                }
            }
            self.prices[isp][source] = low;
        }
    }

    fn utility(&self, isp: usize) -> f64 {
        let earnings = |source| self.earnings(isp, source, self.prices[isp][source]);
        let cost = self.market.cache_cost;
        self.sources(isp).into_iter().map(earnings).sum::<f64>()
            - (cost / (1.0 - self.caching[isp]) - cost)
    }
}

#[test]
fn the_papers_price_is_three_quarters_at_any_investment() {
    let outcome = Market::default().play(&[0.4, 0.9]).unwrap();
    assert_eq!([outcome.price, outcome.results[0].price, outcome.results[1].price], [0.75; 3]);
    assert!(outcome.results[1].rival_utility > outcome.results[0].rival_utility);
}

#[test]
fn numerical_best_replies_reach_the_same_prices_and_utilities() {
    let paper = Market::default();
    let other = Market { regions: 3, locals: 1, sensitivity: 0.7, revenue: 1.5, ..paper.clone() };
    let own = Market { own_cache: true, sensitivity: 3.5, congestion: 0.2, ..paper.clone() };
    for market in [paper, other, own] {
        let (found, mut game) = (market.equilibrium(0.8), Game::new(&market, 0.8));
        let players = 0..game.prices.len();
        players.clone().chain(players.clone()).for_each(|isp| game.reply(isp));
        let is_near = |a: f64, b: f64| (a / b - 1.0).abs() < 1e-6;
        for isp in players {
            assert!(game.sources(isp).iter().all(|&it| is_near(game.prices[isp][it], found.price)));
            let expected = if isp == 0 { found.investor_utility } else { found.rival_utility };
            assert!(is_near(game.utility(isp), expected), "{market:?}");
        }
    }
}

#[test]
fn no_investment_beats_the_best_one() {
    let grid: Vec<f64> = (0..1000).map(|step| f64::from(step) / 1000.0).collect();
    for (own_cache, cache_cost, pays) in
        [(false, 2.0, false), (true, 2.0, true), (true, 1e4, false)]
    {
        let outcome = Market { own_cache, cache_cost, ..Market::default() }.play(&grid).unwrap();
        assert!(
            outcome.results.iter().all(|it| it.investor_utility <= outcome.best.investor_utility)
        );
        assert_eq!(outcome.best.caching > 0.0, pays);
    }
}

#[test]
fn markets_without_an_equilibrium_are_refused() {
    let paper = Market::default;
    for market in [
        Market { revenue: 1.0, ..paper() },
        Market { sensitivity: 0.0, ..paper() },
        Market { demand: f64::NAN, ..paper() },
        Market { regions: 1, locals: 1, ..paper() },
        Market { others_caching: 1.0, ..paper() },
        Market { sensitivity: 1000.0, revenue: 1e9, ..paper() },
    ] {
        assert!(market.play(&[0.5]).is_err(), "{market:?}");
    }
    assert!(paper().play(&[1.0]).is_err());
}
