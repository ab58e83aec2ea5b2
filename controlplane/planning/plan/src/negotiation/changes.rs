//! The form of messages, and of the changes to a list of numbers that most of them carry.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Up to so many unchanged places cost less than starting another run.
const BRIDGED: usize = 2;

pub(super) fn encode(message: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(message, Vec::new()).unwrap_or_default()
}

/// A message that makes no sense says nothing.
pub(super) fn decode<T: DeserializeOwned + Default>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).unwrap_or_default()
}

/// Runs of differences, each after so many places that are unchanged.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Changes(Vec<(u32, Vec<i32>)>);

impl Changes {
    /// `before` is zero where it has ended.
    pub fn between(before: &[u32], after: &[u32]) -> Self {
        let (mut runs, mut end) = (Vec::<(u32, Vec<i32>)>::new(), 0);
        for (place, after) in after.iter().enumerate() {
            let change = after.wrapping_sub(before.get(place).copied().unwrap_or(0)).cast_signed();
            if change == 0 {
                continue;
            }
            match runs.last_mut() {
                Some((_, run)) if place - end <= BRIDGED => {
                    run.extend(std::iter::repeat_n(0, place - end).chain([change]));
                }
                _ => runs.push(((place - end) as u32, vec![change])),
            }
            end = place + 1;
        }
        Self(runs)
    }

    /// Each place below `len` that changes, and by how much.
    pub fn iter(&self, len: usize) -> impl Iterator<Item = (usize, i32)> {
        let runs = self.0.iter().scan(0_u64, |end, (gap, run)| {
            let start = *end + u64::from(*gap);
            *end = start + run.len() as u64;
            Some((start..).zip(run))
        });
        let within = runs.flatten().take_while(move |&(place, _)| place < len as u64);
        within.filter(|it| *it.1 != 0).map(|(place, &change)| (place as usize, change))
    }

    /// Brings a list of `len` numbers up to date.
    pub fn apply(&self, list: &mut Vec<u32>, len: usize) {
        list.resize(len, 0);
        for (place, change) in self.iter(len) {
            list[place] = list[place].wrapping_add_signed(change);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changes_turn_one_list_into_the_other_and_cost_nothing_where_it_is_the_same() {
        let before = Vec::from_iter(0..5000);
        let mut after = before.clone();
        for (place, value) in [(0, 9), (2, 0), (6, u32::MAX), (4999, 1)] {
            after[place] = value;
        }
        let (bytes, mut list) = (encode(&Changes::between(&before, &after)), before.clone());
        decode::<Changes>(&bytes).apply(&mut list, after.len());
        assert_eq!(list, after);
        assert!(bytes.len() < 20, "{}", bytes.len());
        assert_eq!(encode(&Changes::between(&after, &after)).len(), 1);
    }
}
