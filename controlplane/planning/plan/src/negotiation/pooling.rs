//! Takes some of the chance out of counted demand.
//!
//! Small counts differ between routers even where tastes do not, and a plan that follows those
//! differences is worse than one that ignores them. So each count is drawn towards the router's
//! fraction of all requests for the object, as far as the router's other counts show one taste.
//! This is the empirical Bayes estimate for Poisson counts whose means follow a gamma law.

/// No count moves by more than so many standard deviations, so a real difference always stays.
const MOST_MOVE: f64 = 2.0;

/// `demands` are each router's rate and cost to the origin for each object, or empty. A rate of 1
/// stands for `unit` requests, and `noises` are as in [`super::Brief`]. Each object keeps its
/// total.
pub(super) fn pool(demands: &mut [Vec<(f32, f32)>], noises: &[f64], unit: f64) {
    let totals = |demands: &[Vec<(f32, f32)>]| {
        let mut totals = vec![0.0; demands.iter().map(Vec::len).max().unwrap_or(0)];
        for demand in demands {
            totals.iter_mut().zip(demand).for_each(|(sum, it)| *sum += f64::from(it.0) * unit);
        }
        totals
    };
    let before = totals(demands);
    let all: f64 = before.iter().sum();
    for (demand, &noise) in demands.iter_mut().zip(noises).filter(|it| *it.1 > 0.0) {
        let fraction = demand.iter().map(|it| f64::from(it.0) * unit).sum::<f64>() / all;
        let (mut excess, mut scale) = (0.0, 0.0);
        for (want, total) in demand.iter().zip(&before) {
            let (count, expected) = (f64::from(want.0) * unit, fraction * total);
            let weight = (noise + expected).powf(-1.5);
            excess += weight * ((count - expected).powi(2) - noise * expected * (1.0 - fraction));
            scale += weight * (expected * (1.0 - fraction)).powi(2);
        }
        // The variance of the router's true rates around what is expected, over its square.
        let spread = (excess / scale).max(0.0);
        for (want, total) in demand.iter_mut().zip(&before).filter(|it| it.0.0 > 0.0) {
            let (count, expected) = (f64::from(want.0) * unit, fraction * total);
            let most = MOST_MOVE * (noise * count.max(expected)).sqrt();
            let pull =
                ((expected - count) / (1.0 + spread * expected / noise)).max(-most).min(most);
            want.0 = ((count + pull) / unit) as f32;
        }
    }
    let after = totals(demands);
    for demand in demands {
        for ((want, before), after) in demand.iter_mut().zip(&before).zip(&after) {
            want.0 = if want.0 > 1e-14 { (f64::from(want.0) * before / after) as f32 } else { 0.0 };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pooled(noise: f64, count: impl Fn(usize, usize) -> f32) -> Vec<Vec<(f32, f32)>> {
        let demand = |router| (0..100).map(|object| (count(router, object), 1.0)).collect();
        let mut demands = Vec::from_iter((0..4).map(demand));
        pool(&mut demands, &[noise; 4], 1.0);
        demands
    }

    #[test]
    fn differences_within_chance_go_and_others_stay() {
        let noisy = pooled(1.0, |router, object| [22.0, 28.0][(router + object) % 2]);
        assert!(noisy.iter().flatten().all(|it| (it.0 - 25.0).abs() < 0.01));
        let tastes = pooled(1.0, |router, object| [10.0, 90.0][(router + object) % 2]);
        assert!(tastes.iter().flatten().all(|it| (it.0 - 50.0).abs() > 38.0));
        let aged = pooled(0.01, |router, object| [0.1, 0.9][(router + object) % 2]);
        assert!(aged.iter().flatten().all(|it| (it.0 - 0.5).abs() > 0.38));
    }
}
