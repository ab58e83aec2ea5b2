//! The most that one cache can earn if it holds only the first chunks of each object. Unlike
//! [`crate::knapsack`] this is exact, as a proof needs.

use std::ops::Range;

use crate::market::best_filling;

/// `objects` are the places of each object's chunks in `earnings`. `known` is any packing that fits,
/// in chunks of each object, and becomes the best. Returns what that earns.
pub(super) fn pack(
    room: u32,
    objects: &[Range<usize>],
    earnings: &[f64],
    known: &mut [u32],
) -> f64 {
    let room = room as usize;
    let first = |object: usize| {
        let chunks = &earnings[objects[object].clone()];
        &chunks[..chunks.len().min(room)]
    };
    let all = 0..objects.len();
    let means = all.clone().map(first).map(|it| (it.iter().sum::<f64>(), it.len() as f64));
    let price = best_filling(room as f64, means.map(|(sum, size)| (sum / size, size))).price;
    // For each number of chunks from 1 on, what they earn above the price of their room.
    let surpluses = |object| {
        first(object).iter().scan(0.0, |sum, earns| {
            *sum += earns - price;
            Some(*sum)
        })
    };
    let best = Vec::from_iter(all.clone().map(|object| surpluses(object).fold(0.0, f64::max)));
    let ceiling = best.iter().sum::<f64>() + price * room as f64;
    let floor: f64 = all.clone().flat_map(|it| &first(it)[..known[it] as usize]).sum();
    // No packing beats the known one if any object in it falls further short of its best surplus.
    let slack = ceiling * (1.0 + 1e-9) - floor;

    // Each row has the most that the objects so far can earn in each amount of room.
    let (mut rows, mut choices) = (vec![0.0; room + 1], Vec::new());
    for object in all {
        let options = (1..).zip(surpluses(object)).filter(|it| best[object] - it.1 <= slack);
        let options = Vec::from_iter(options.map(|(n, surplus)| (n, surplus + price * n as f64)));
        if options.is_empty() {
            continue;
        }
        let end = rows.len();
        rows.extend_from_within(end - room - 1..);
        let (before, row) = rows[end - room - 1..].split_at_mut(room + 1);
        for &(chunks, earns) in &options {
            for (most, rest) in row[chunks..].iter_mut().zip(&*before) {
                *most = if rest + earns > *most { rest + earns } else { *most };
            }
        }
        choices.push((object, options));
    }
    known.fill(0);
    let mut left = room;
    for ((object, options), before) in choices.iter().zip(rows.chunks(room + 1)).rev() {
        let fitting = options.iter().filter(|option| option.0 <= left);
        let totals = fitting.map(|&(chunks, earns)| (chunks, before[left - chunks] + earns));
        let (chunks, _) =
            totals.fold((0, before[left]), |best, it| if it.1 > best.1 { it } else { best });
        (known[*object], left) = (chunks as u32, left - chunks);
    }
    rows[rows.len() - 1]
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn brute_force(room: usize, objects: &[Range<usize>], earnings: &[f64]) -> f64 {
        let Some((first, rest)) = objects.split_first() else { return 0.0 };
        let totals = (0..=first.len().min(room)).map(|chunks| {
            let earned: f64 = earnings[first.start..][..chunks].iter().sum();
            earned + brute_force(room - chunks, rest, earnings)
        });
        totals.fold(0.0, f64::max)
    }

    #[test]
    fn the_packing_is_the_best_whichever_was_known() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let objects = [0..1, 1..5, 5..7, 7..13, 13..16];
        for room in 1..=17 {
            let mut known = [0; 5];
            let mut earnings = [0.0; 16];
            for _ in 0..200 {
                earnings[random.random_range(0..16)] = f64::from(random.random_range(0..6)) / 7.0;
                let most = pack(room, &objects, &earnings, &mut known);
                let held =
                    objects.iter().zip(known).map(|(it, n)| &earnings[it.clone()][..n as usize]);
                assert!(known.iter().sum::<u32>() <= room);
                assert!((held.flatten().sum::<f64>() - most).abs() < 1e-12);
                assert!((brute_force(room as usize, &objects, &earnings) - most).abs() < 1e-12);
            }
        }
    }
}
