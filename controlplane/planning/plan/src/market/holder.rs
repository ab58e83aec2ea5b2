//! The placement step of one router. It sees its own cache, its own costs and the askers' bids.

use super::asker::{Bid, Neighbours};
use super::proof::best_filling;
use crate::vector::{LANES, Lanes, blend, max, min, sum};

/// Stands in for the stakes of askers whose levels are about to reach this holder.
const DAMPING: f32 = 0.7;
/// Keeps a step finite when nothing is bid and room is free.
const TINY: f32 = 1e-24;

#[derive(Clone, Copy, Debug, Default)]
struct Account {
    /// What a chunk earned in the last round.
    earned: Lanes,
    /// The next offer is `aim` − `step` × the price, kept between 0 and 1.
    aim: Lanes,
    step: Lanes,
}

#[derive(Clone)]
pub(crate) struct Holder {
    /// For each view.
    clients: Vec<Neighbours>,
    room: f32,
    /// Lets an offer grow from zero.
    seed: f32,
    accounts: Vec<Account>,
    /// What a chunk must earn to keep its place.
    pub price: f32,
    /// The fraction held of each object: the message to the askers.
    pub offers: Vec<Lanes>,
    pub mean_offers: Vec<Lanes>,
    mean_earnings: Vec<Lanes>,
    /// Its offers are final.
    is_settled: bool,
}

impl Holder {
    /// `seed` is about one over the number of holders that an asker has.
    pub fn new(clients: Vec<Neighbours>, room: u32, sizes: &[Lanes], seed: f32) -> Self {
        let even = (f64::from(room) / sizes.iter().map(sum).sum::<f64>()).min(1.0);
        let offers = vec![[even as f32; LANES]; sizes.len()];
        Self {
            clients,
            room: room as f32,
            seed,
            accounts: vec![Account::default(); sizes.len()],
            price: 0.0,
            mean_offers: offers.clone(),
            offers,
            mean_earnings: vec![[0.0; LANES]; sizes.len()],
            is_settled: false,
        }
    }

    pub fn meet(&mut self, clients: Vec<Neighbours>) {
        self.clients = clients;
    }

    /// Adds up what the askers bid for a page. `top` is their highest level.
    #[inline(always)]
    pub fn hear(
        &mut self,
        (page, view): (usize, usize),
        (bids, top): (&[Bid], f32),
        tolls: &Lanes,
        pace: f32,
        novelty: f32,
    ) {
        if self.is_settled {
            return;
        }
        let (mut earned, mut staked) = ([0.0; LANES], [0.0; LANES]);
        for &(asker, cost) in self.clients[view].iter().take_while(|client| client.1 <= top) {
            let bid = &bids[asker as usize];
            if cost <= bid.top {
                for lane in 0..LANES {
                    let margin = bid.level[lane] - cost;
                    earned[lane] += bid.rate[lane] * max(margin, 0.0);
                    staked[lane] += if margin >= 0.0 { bid.stake[lane] } else { 0.0 };
                }
            }
        }
        let (account, offer) = (&mut self.accounts[page], &self.offers[page]);
        let damping = DAMPING * pace * self.price + TINY;
        for lane in 0..LANES {
            let step = (offer[lane] + self.seed) / (staked[lane] + damping);
            // Counting the latest change twice damps the swing between bids and offers.
            let expected = 2.0 * earned[lane] - account.earned[lane] - tolls[lane];
            (account.step[lane], account.aim[lane]) = (step, offer[lane] + step * expected);
        }
        account.earned = earned;
        blend(&mut self.mean_earnings[page], &earned, novelty);
    }

    /// Finds the price at which the offers just fill the cache, and makes those offers.
    #[inline(always)]
    pub fn offer(&mut self, sizes: &[Lanes], novelty: f32) {
        if self.is_settled {
            return;
        }
        let (mut price, mut low, mut high) = (self.price, None, None);
        for _ in 0..60 {
            let (load, slope) = self.load_at(price, sizes);
            let excess = load - self.room;
            if excess.abs() <= 1e-5 * self.room || (excess < 0.0 && price == 0.0) {
                break;
            }
            *(if excess > 0.0 { &mut low } else { &mut high }) = Some(price);
            let newton = price + excess / slope;
            price = match (low, high) {
                (Some(low), Some(high)) if high - low <= 1e-6 * high => break,
                (Some(low), Some(high)) if low < newton && newton < high => newton,
                (Some(low), Some(high)) => f32::midpoint(low, high),
                (Some(_), _) if newton.is_finite() && newton > price => newton,
                (Some(_), _) => max(4.0 * price, 1e-20),
                _ => max(newton, 0.0),
            };
        }
        self.price = price;
        let pages = self.offers.iter_mut().zip(&mut self.mean_offers).zip(&self.accounts);
        for ((offer, mean), Account { aim, step, .. }) in pages {
            for lane in 0..LANES {
                let fraction = min(aim[lane] - step[lane] * price, 1.0);
                offer[lane] = if fraction > 1e-12 { fraction } else { 0.0 };
            }
            blend(mean, offer, novelty);
        }
    }

    /// The chunks offered at a price, and how fast they fall with it.
    #[inline(always)]
    fn load_at(&self, price: f32, sizes: &[Lanes]) -> (f32, f32) {
        let (mut load, mut slope) = ([0.0; LANES], [0.0; LANES]);
        for (Account { aim, step, .. }, sizes) in self.accounts.iter().zip(sizes) {
            for lane in 0..LANES {
                let fraction = aim[lane] - step[lane] * price;
                load[lane] += sizes[lane] * min(max(fraction, 0.0), 1.0);
                let moves = (fraction > 0.0) & (fraction < 1.0);
                slope[lane] += if moves { sizes[lane] * step[lane] } else { 0.0 };
            }
        }
        (sum(&load) as f32, sum(&slope) as f32)
    }

    /// The most that its cache could earn from the mean bids.
    pub fn income(&self, sizes: &[Lanes], tolls: &[Lanes]) -> f64 {
        let earnings = self.mean_earnings.as_flattened().iter().zip(tolls.as_flattened());
        let lanes = earnings.zip(sizes.as_flattened());
        let net = lanes.map(|((earned, toll), &size)| (f64::from(earned - toll), f64::from(size)));
        best_filling(self.room.into(), net).income
    }

    /// Fills the cache with whole chunks of what it offers most of, and keeps to that.
    pub fn settle(&mut self, sizes: &[Lanes]) {
        let (offers, sizes) = (self.offers.as_flattened_mut(), sizes.as_flattened());
        let earned = |lane: usize| self.accounts[lane / LANES].earned[lane % LANES];
        let mut order = Vec::from_iter((0..sizes.len()).filter(|&lane| sizes[lane] > 0.0));
        order.sort_by(|&a, &b| {
            offers[b].total_cmp(&offers[a]).then(earned(b).total_cmp(&earned(a)))
        });
        let mut room = self.room;
        for lane in order {
            let taken = min(sizes[lane], room);
            (offers[lane], room) = (taken / sizes[lane], room - taken);
        }
        self.is_settled = true;
    }

    /// The whole chunks that it offers of some objects, each given by its lane and its size.
    pub fn chunks(
        &self,
        room: u32,
        objects: impl Iterator<Item = (usize, u32)>,
    ) -> impl Iterator<Item = u32> {
        objects.scan(room, |room, (lane, size)| {
            let chunks = f64::from(self.offers.as_flattened()[lane]) * f64::from(size);
            let chunks = (chunks.round() as u32).min(*room);
            *room -= chunks;
            Some(chunks)
        })
    }
}
