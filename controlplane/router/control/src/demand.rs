//! Ageing the workers' counts of requests.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_config::{Config, Control, Counting};
use cairn_exchange::Wanted;
use cairn_tables::{MAX_DEPTH, NameHasher, Sketch};
use cairn_wire::NameBuf;
use cairn_wire::tlv::types;

/// How often the sketch is emptied.
const HARVEST: Duration = Duration::from_millis(200);
/// An object may be shorter than it was once nobody has asked for its end for so many half-lives.
const SIZE_LIFE: u32 = 8;
/// An object is forgotten when less than this is left of its count.
const TRACE: f64 = 1.0 / 64.0;
/// Only an object's opening is wanted if the chunks after it get less than this fraction of the first
/// chunks' requests, and those get at least so many.
const TAIL: (f64, f64) = (0.25, 3.0);

struct Count {
    interests: f64,
    /// Those of them beyond each of [`Sketch::OPENINGS`].
    late: [f64; 3],
    at: Instant,
    chunks: u32,
    chunks_at: Instant,
    /// The Interests since the last pause of a half-life, unaged, and the chunks that they reached.
    run: (f64, u32),
}

impl Count {
    fn aged(&self, half_life: Duration, now: Instant) -> f64 {
        self.interests * self.ageing(half_life, now)
    }

    fn ageing(&self, half_life: Duration, now: Instant) -> f64 {
        (-(now - self.at).div_duration_f64(half_life)).exp2()
    }

    /// The chunks that are worth a place, and the requests for each.
    fn opening(&self, half_life: Duration, now: Instant) -> (u32, f64) {
        let ([a, b, c], ageing) = (Sketch::OPENINGS, self.ageing(half_life, now));
        let ends = [0, a, b, c, u32::MAX].map(|it| it.min(self.chunks));
        let beyond = [self.interests, self.late[0], self.late[1], self.late[2], 0.0];
        let requests = |from: usize, to: usize| {
            (beyond[from] - beyond[to]) * ageing / f64::from((ends[to] - ends[from]).max(1))
        };
        let is_tail = |&at: &usize| {
            ends[at] < self.chunks
                && requests(0, 1) >= TAIL.1
                && requests(at, 4).max(requests(at, at + 1)) < TAIL.0 * requests(0, 1)
        };
        let end = (1..4).find(is_tail).unwrap_or(4);
        (ends[end], requests(0, end))
    }

    /// A download that takes several half-lives has aged before it ends. For the threshold it is
    /// one request, which ages from its last Interest.
    fn download(&self, half_life: Duration, now: Instant) -> f64 {
        (self.run.0 / f64::from(self.run.1.max(1))).min(1.0) * self.ageing(half_life, now)
    }
}

pub(crate) struct Demand {
    sketch: Arc<Sketch>,
    hasher: NameHasher,
    settings: Counting,
    /// How often plans are made.
    pub period: Duration,
    counts: HashMap<NameBuf, Count>,
    next_harvest: Instant,
}

impl Demand {
    pub fn new(config: &Config, sketch: Option<Arc<Sketch>>, hasher: NameHasher) -> Option<Self> {
        let period = config.control.as_ref().map_or(Control::default().period, |it| it.period);
        let (sketch, settings) = (sketch?, config.demand.clone()?);
        let (counts, next_harvest) = (HashMap::new(), Instant::now());
        Some(Self { sketch, hasher, settings, period, counts, next_harvest })
    }

    pub fn reconfigure(&mut self, config: &Config) {
        config.demand.iter().for_each(|settings| self.settings = settings.clone());
    }

    pub fn half_life(&self) -> Duration {
        self.settings.half_life.unwrap_or(self.period)
    }

    /// Returns when to call again.
    pub fn drive(&mut self, now: Instant) -> Instant {
        if self.next_harvest <= now {
            self.harvest(now);
        }
        self.next_harvest
    }

    fn harvest(&mut self, now: Instant) {
        let (half_life, most) = (self.half_life(), self.settings.objects);
        self.next_harvest = now + HARVEST.min(half_life / 4);
        self.sketch.take_with_late(self.hasher, |object, interests, chunks, late| {
            // It says which version is the latest, and is stale at once.
            let last = object.split_last().map(|(_, last)| (last.kind(), last.value()));
            if last == Some((types::KEYWORD, b"metadata")) {
                return;
            }
            let new = Count {
                interests: 0.0,
                late: [0.0; 3],
                at: now,
                chunks,
                chunks_at: now,
                run: (0.0, 0),
            };
            let count = self.counts.entry(object.to_buf()).or_insert(new);
            let run = if now - count.at < half_life { count.run } else { (0.0, 0) };
            count.run = (run.0 + f64::from(interests), run.1.max(chunks));
            let ageing = count.ageing(half_life, now);
            count.late = [0, 1, 2].map(|at| count.late[at] * ageing + f64::from(late[at]));
            (count.interests, count.at) = (count.aged(half_life, now) + f64::from(interests), now);
            if chunks >= count.chunks || now - count.chunks_at > half_life * SIZE_LIFE {
                (count.chunks, count.chunks_at) = (chunks, now);
            }
        });
        if self.counts.len() > 4 * most {
            let all = self.counts.drain().map(|it| (it.1.aged(half_life, now), it));
            let mut all = Vec::from_iter(all);
            all.select_nth_unstable_by(2 * most, |a, b| b.0.total_cmp(&a.0));
            self.counts.extend(all.into_iter().take(2 * most).map(|it| it.1));
        }
    }

    /// The objects above the threshold, the most wanted first.
    pub fn wanted(&mut self, now: Instant) -> Vec<Wanted> {
        self.harvest(now);
        let half_life = self.half_life();
        self.counts.retain(|_, count| count.aged(half_life, now) >= TRACE);
        let wanted = self.counts.iter().filter_map(|(object, count)| {
            let (chunks, requests) = count.opening(half_life, now);
            let fits_a_plan = (1..=MAX_DEPTH).contains(&object.as_name().components().count());
            let is_wanted = requests.max(count.download(half_life, now)) >= self.settings.threshold;
            (is_wanted && fits_a_plan).then(|| Wanted {
                object: object.to_string(),
                requests,
                chunks,
            })
        });
        let mut wanted = Vec::from_iter(wanted);
        wanted.sort_by(|a, b| {
            b.requests.total_cmp(&a.requests).then_with(|| a.object.cmp(&b.object))
        });
        wanted.truncate(self.settings.objects);
        wanted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_download_is_wanted_until_a_half_life_after_its_end() {
        let config = Config::from_text("r.toml".as_ref(), "[demand]").unwrap();
        let (sketch, hasher) = (Arc::new(Sketch::new(1, 64).unwrap()), NameHasher::new(1));
        let mut demand = Demand::new(&config, Some(sketch.clone()), hasher).unwrap();
        let (name, start): (NameBuf, _) = ("/film".parse().unwrap(), Instant::now());
        let listed = Vec::from_iter((1..=400).map(|second| {
            if second <= 300 {
                sketch.count(0, name.as_name().as_bytes(), hasher.hash(name.as_name()), second);
            }
            demand.wanted(start + Duration::from_secs(second.into())).len()
        }));
        assert_eq!((&listed[..329], &listed[331..]), (&[1; 329][..], &[0; 69][..]));
    }

    #[test]
    fn only_the_opening_is_wanted_of_what_few_watch_to_its_end() {
        let config = Config::from_text("r.toml".as_ref(), "[demand]").unwrap();
        let (sketch, hasher) = (Arc::new(Sketch::new(1, 64).unwrap()), NameHasher::new(1));
        let (name, now): (NameBuf, _) = ("/film".parse().unwrap(), Instant::now());
        // So many viewers stop after so many chunks, and one watches all.
        for (viewers, watched, expected) in [
            (9, 128, (128, 10.0)),
            (9, 1024, (1024, 10.0)),
            (9, 10_000, (10_000, 10.0)),
            (1, 100, (10_000, 1.01)),
        ] {
            let mut demand = Demand::new(&config, Some(sketch.clone()), hasher).unwrap();
            for chunks in
                std::iter::repeat_n(watched, viewers).chain([10_000]).flat_map(|it| 1..=it)
            {
                sketch.count(0, name.as_name().as_bytes(), hasher.hash(name.as_name()), chunks);
            }
            let wanted = demand.wanted(now).remove(0);
            assert_eq!((wanted.chunks, wanted.requests), expected);
        }
    }

    #[test]
    fn counts_halve_and_leave_below_the_threshold_in_bounded_memory() {
        let text = "[demand]\nhalf_life_s = 10\nthreshold = 3\nobjects = 64";
        let config = Config::from_text("r.toml".as_ref(), text).unwrap();
        let (sketch, hasher) = (Arc::new(Sketch::new(1, 64).unwrap()), NameHasher::new(1));
        let mut demand = Demand::new(&config, Some(sketch.clone()), hasher).unwrap();
        let ask = |uri: &str, chunks, times| {
            let name: NameBuf = uri.parse().unwrap();
            (0..times).for_each(|_| {
                sketch.count(0, name.as_name().as_bytes(), hasher.hash(name.as_name()), chunks)
            });
        };
        ask("/film", 4, 64);
        ask("/song", 1, 4);
        ask("/film/32=metadata", 1, 16);
        let start = Instant::now();
        let list = |demand: &mut Demand, seconds| {
            let wanted = demand.wanted(start + Duration::from_secs(seconds)).into_iter();
            Vec::from_iter(wanted.map(|it| format!("{} {} {}", it.object, it.requests, it.chunks)))
        };
        assert_eq!(list(&mut demand, 0), ["/film 16 4", "/song 4 1"]);
        assert_eq!(list(&mut demand, 10), ["/film 8 4"]);
        for once in 0..5000 {
            ask(&format!("/once/{once}"), 1, 1);
            demand.harvest(start + Duration::from_secs(10));
            assert!(demand.counts.len() <= 4 * 64);
        }
        assert_eq!(list(&mut demand, 20), ["/film 4 4"]);
    }
}
