//! `cairn study game`: the prices and utilities of competing ISPs as one invests in caching.

use cairn_studies::game::{Market, Outcome};

use crate::output;

/// Find competing ISPs' equilibrium prices and utilities as one of them invests in caching
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The fractions of all content that the investing ISP caches (kappa), each below 1
    #[arg(long, value_name = "FRACTION", value_delimiter = ',')]
    #[arg(default_value = "0.4,0.5,0.6,0.7,0.8,0.9")]
    caching: Vec<f64>,
    /// The fraction that every other ISP caches
    #[arg(long, value_name = "FRACTION", default_value_t = Market::default().others_caching)]
    others_caching: f64,
    /// Regional ISPs
    #[arg(long, value_name = "COUNT", default_value_t = Market::default().regions)]
    regions: u32,
    /// Local ISPs under each
    #[arg(long, value_name = "COUNT", default_value_t = Market::default().locals)]
    locals: u32,
    /// The scale of demand (D)
    #[arg(long, default_value_t = Market::default().demand)]
    demand: f64,
    /// How fast demand falls with the price
    #[arg(long, visible_alias = "beta", default_value_t = Market::default().sensitivity)]
    sensitivity: f64,
    /// The revenue from each request
    #[arg(long, visible_alias = "tau", default_value_t = Market::default().revenue)]
    revenue: f64,
    /// The cost of congestion for each request
    #[arg(long, visible_alias = "alpha", default_value_t = Market::default().congestion)]
    congestion: f64,
    /// Caching the fraction k costs this times k / (1 - k)
    #[arg(long, value_name = "COST", default_value_t = Market::default().cache_cost)]
    cache_cost: f64,
    /// Count an ISP's own cache among its sources, which the paper's formula does not
    #[arg(long)]
    own_cache: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut market = Market::default();
    (market.regions, market.locals) = (args.regions, args.locals);
    (market.demand, market.sensitivity) = (args.demand, args.sensitivity);
    (market.revenue, market.congestion) = (args.revenue, args.congestion);
    (market.cache_cost, market.others_caching) = (args.cache_cost, args.others_caching);
    market.own_cache = args.own_cache;
    let outcome = market.play(&args.caching)?;
    if args.json { output::json(&outcome) } else { output::print(describe(&outcome)) }
}

fn describe(outcome: &Outcome) -> String {
    let rows = outcome.results.iter().map(|it| {
        [
            it.caching.to_string(),
            format!("{:.4}", it.price),
            format!("{:.2}", it.investment),
            format!("{:.2}", it.investor_utility),
            format!("{:.2}", it.rival_utility),
        ]
    });
    let titles = [">caching", ">price", ">investment", ">investor's utility", ">each rival's"];
    let why = match outcome.market.own_cache {
        true => "",
        false => "\nits cache serves only its rivals; --own-cache lets it serve the investor too",
    };
    format!(
        "{}\n\nthe investor does best by caching {:.3}, with a utility of {:.2}{why}",
        output::table(titles, rows),
        outcome.best.caching,
        outcome.best.investor_utility
    )
}
