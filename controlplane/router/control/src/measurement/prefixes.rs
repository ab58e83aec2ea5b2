//! The bytes of each object, from the workers' sample of packets, in bounded memory.

use std::collections::HashMap;

use cairn_admin::PrefixUsage;
use cairn_wire::tlv::types;
use cairn_wire::{Name, NameBuf};

/// Beyond so many names, the lighter ones are added to their prefixes. So sums stay right.
const MAX_NAMES: usize = 8192;
const MAX_DEPTH: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
struct Sum {
    packets: u64,
    bytes: u64,
    hit_bytes: u64,
    estimated: bool,
}

impl Sum {
    fn add(&mut self, other: Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
        self.hit_bytes += other.hit_bytes;
        self.estimated |= other.estimated;
    }
}

#[derive(Default)]
pub(super) struct Prefixes {
    sums: HashMap<NameBuf, Sum>,
    /// Each worker's last sample, which has been counted as one packet so far.
    last: HashMap<usize, (NameBuf, Sum)>,
}

fn object_of(name: Name<'_>) -> NameBuf {
    let is_end = |kind| [types::VERSION, types::SEGMENT, types::KEYWORD].contains(&kind);
    name.first(name.components().take(MAX_DEPTH).take_while(|it| !is_end(it.kind())).count())
        .to_buf()
}

impl Prefixes {
    /// See [`cairn_tables::Sample::Usage`].
    pub fn add(
        &mut self,
        worker: usize,
        last_weight: u32,
        bytes: u32,
        is_hit: bool,
        name: Name<'_>,
    ) {
        let more = u64::from(last_weight).saturating_sub(1);
        if let Some((object, one)) = self.last.remove(&worker).filter(|_| more > 0) {
            let (bytes, hit_bytes) = (one.bytes * more, one.hit_bytes * more);
            self.count(object, Sum { packets: more, bytes, hit_bytes, estimated: true });
        }
        if bytes > 0 {
            let (object, bytes) = (object_of(name), u64::from(bytes));
            let one =
                Sum { packets: 1, bytes, hit_bytes: bytes * u64::from(is_hit), estimated: false };
            self.count(object.clone(), one);
            self.last.insert(worker, (object, one));
        }
    }

    fn count(&mut self, object: NameBuf, sum: Sum) {
        self.sums.entry(object).or_default().add(sum);
        if self.sums.len() > MAX_NAMES {
            let mut all = Vec::from_iter(self.sums.drain());
            all.select_nth_unstable_by_key(MAX_NAMES / 4, |it| std::cmp::Reverse(it.1.bytes));
            let mut light = all.split_off(MAX_NAMES / 4);
            // The longest names give way first, until few are left.
            for depth in (0..MAX_DEPTH).rev() {
                light = Vec::from_iter(rolled_up(light.iter().map(|it| (&it.0, &it.1)), depth));
                if light.len() <= MAX_NAMES / 4 {
                    break;
                }
            }
            for (name, sum) in all.into_iter().chain(light) {
                self.sums.entry(name).or_default().add(sum);
            }
        }
    }

    /// A row for each prefix of `depth` more components than `prefix`, the most bytes first.
    pub fn under(&self, prefix: Name<'_>, depth: usize, most: usize) -> Vec<PrefixUsage> {
        let meant = self.sums.iter().filter(|it| it.0.as_name().strip_prefix(prefix).is_some());
        let depth = depth.saturating_add(prefix.components().count());
        let mut rows = Vec::from_iter(rolled_up(meant, depth));
        rows.sort_unstable_by(|a, b| b.1.bytes.cmp(&a.1.bytes).then_with(|| a.0.cmp(&b.0)));
        let row = |(prefix, sum): (NameBuf, Sum)| {
            let mut row = PrefixUsage::default();
            (row.prefix, row.packets, row.bytes) = (prefix.to_string(), sum.packets, sum.bytes);
            (row.hit_bytes, row.estimated) = (sum.hit_bytes, sum.estimated);
            row
        };
        rows.into_iter().take(most).map(row).collect()
    }
}

fn rolled_up<'a>(
    sums: impl Iterator<Item = (&'a NameBuf, &'a Sum)>,
    depth: usize,
) -> HashMap<NameBuf, Sum> {
    let mut rows = HashMap::<_, Sum>::new();
    sums.for_each(|(name, sum)| {
        rows.entry(name.as_name().first(depth).to_buf()).or_default().add(*sum)
    });
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_names_takes_bounded_memory_and_changes_no_sum() {
        let mut prefixes = Prefixes::default();
        let mut add = |uri: String, bytes| {
            prefixes.add(0, 1, bytes, false, uri.parse::<NameBuf>().unwrap().as_name());
            assert!(prefixes.sums.len() <= MAX_NAMES);
        };
        for at in 0..30_000 {
            add(format!("/sensors/{}/{at}/now", at % 3), 10);
            add(format!("/video/film/v=1/seg={at}"), 1000);
        }
        let rows = prefixes.under(Name::default(), 2, 10).into_iter();
        let rows = Vec::from_iter(rows.map(|it| format!("{} {}", it.prefix, it.bytes)));
        assert_eq!(
            rows,
            ["/video/film 30000000", "/sensors/0 100000", "/sensors/1 100000", "/sensors/2 100000"]
        );
    }
}
