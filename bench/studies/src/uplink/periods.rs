//! Sampled demand: in each period, each client asks for each object or not, independently.

use cairn_input::InputError;
use cairn_model::{ObjectId, RouterId, Scenario};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::error::{check, refuse};
use crate::{StudyError, Watch};

/// Of those expected in all periods. Each takes 16 bytes.
const MAX_REQUESTS: f64 = 20e6;
/// Of clients times periods.
const MAX_DRAWS: f64 = 1e9;

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub client: RouterId,
    pub object: ObjectId,
    /// p_ij.
    pub probability: f64,
}

/// Each period's requests, in the order of their arrival. Some period has one.
#[derive(Debug)]
pub(super) struct Periods(pub Vec<Vec<Request>>);

impl Periods {
    pub fn draw(
        scenario: &Scenario,
        count: u32,
        load: f64,
        seed: u64,
        watch: Watch<'_>,
    ) -> Result<Self, StudyError> {
        check("--periods", count.into(), 1.0..=1e6)?;
        check("--load", load, 1e-6..=1e6)?;
        let demand = scenario.demand();
        let clients = demand.clients().len() as f64;
        let draws = clients * f64::from(count);
        let expected = draws * load.min(demand.ranking().len() as f64);
        if draws > MAX_DRAWS || expected > MAX_REQUESTS {
            let message = format!(
                "{count} periods of {clients} clients make about {expected:.0} requests, and the limits are {MAX_REQUESTS} requests and {MAX_DRAWS} clients times periods; lower --periods or --load"
            );
            return Err(InputError::new(scenario.path(), None, message).into());
        }
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (mut periods, mut wishes) = (vec![Vec::new(); count as usize], Vec::new());
        let progress = watch("clients' demands", clients as u64);
        for &client in demand.clients() {
            if wishes.is_empty() || !demand.is_uniform() {
                let chance = |(object, rate): (_, f64)| (object, (load * clients * rate).min(1.0));
                wishes = demand.at(client).map(chance).collect();
            }
            for period in &mut periods {
                let request = |(object, probability)| Request { client, object, probability };
                choose(&wishes, &mut random, |wish| period.push(request(wish)));
            }
            progress(1);
        }
        periods.iter_mut().for_each(|period| period.shuffle(&mut random));
        if periods.iter().all(Vec::is_empty) {
            return refuse("no request was drawn in any period; raise --periods or --load");
        }
        Ok(Self(periods))
    }
}

/// Takes each wish with its own probability. Since they fall, it can leap as if all were as likely
/// as the last one seen and then thin out, so a long tail costs almost nothing.
fn choose(
    mut wishes: &[(ObjectId, f64)],
    random: &mut Xoshiro256PlusPlus,
    mut take: impl FnMut((ObjectId, f64)),
) {
    while let Some(&(_, ceiling)) = wishes.first().filter(|wish| wish.1 > 0.0) {
        let leap = ((-random.random::<f64>()).ln_1p() / (-ceiling).ln_1p()) as usize;
        let Some([wish, rest @ ..]) = wishes.get(leap..) else { return };
        if random.random::<f64>() * ceiling < wish.1 {
            take(*wish);
        }
        wishes = rest;
    }
}
