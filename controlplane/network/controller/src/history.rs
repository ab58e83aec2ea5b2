//! The demand that the controller remembers, and the requests that are new at each survey.
//!
//! Routers report aged counts. What a count has gained since the last survey are requests that no
//! plan has seen yet. The controller adds those up over a short and a long memory.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use cairn_exchange::{Report, Wanted};

/// The long memory's half-life, in half-lives of the short one.
const LONG: f64 = 10.0;
/// An object is forgotten when less than this is left of its requests.
const TRACE: f64 = 1.0 / 32.0;
/// A smaller gain is an error of rounding, or of the moment at which a report was made.
const NOISE: f64 = 0.002;
/// The most objects that are remembered of one router.
const MAX_OBJECTS: usize = 1 << 16;

pub(crate) type Reports = BTreeMap<String, Report>;

/// Which requests a plan is made from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Memory {
    /// They age as the router's own counts do.
    Short,
    Long,
}

/// Of one object. Counts are of Interests, since its size may become known only bit by bit.
#[derive(Clone, Copy, Debug, Default)]
struct Counts {
    chunks: u32,
    /// As it was last reported, and aged since.
    reported: f64,
    /// By [`Memory`].
    remembered: [f64; 2],
    /// Since [`History::begin_window`].
    window: f64,
}

#[derive(Debug)]
struct Router {
    objects: HashMap<String, Counts>,
    /// When its last report came, and when it was made by the router's own clock.
    heard: (Instant, Option<u64>),
}

/// An object's size in chunks, and the requests for it at all routers.
pub(crate) type Pooled<'a> = BTreeMap<&'a str, (u32, f64)>;

fn pool<'a>(pooled: &mut Pooled<'a>, object: &'a str, chunks: u32, interests: f64) {
    let it = pooled.entry(object).or_default();
    let size = it.0.max(chunks);
    *it = (size, (it.1 * f64::from(it.0) + interests) / f64::from(size));
}

#[derive(Debug, Default)]
pub(crate) struct History(BTreeMap<String, Router>);

impl History {
    /// Takes a router's report, whose counts halve in `half_life`. Adds its new requests to `new`.
    pub fn add<'a>(
        &mut self,
        (router, report): (&str, &'a Report),
        half_life: Duration,
        now: (Instant, Option<u64>),
        new: &mut Pooled<'a>,
    ) {
        let router = self.0.entry(router.into());
        let Router { objects, heard } =
            router.or_insert_with(|| Router { objects: HashMap::new(), heard: now });
        let last = std::mem::replace(heard, now);
        let own = now.1.zip(last.1).and_then(|(now, last)| now.checked_sub(last));
        let halvings =
            own.map_or(now.0 - last.0, Duration::from_millis).div_duration_f64(half_life);
        let left = [halvings, halvings / LONG].map(|it| (-it).exp2());
        objects.retain(|_, it| {
            it.reported *= left[0];
            it.remembered = [0, 1].map(|at| it.remembered[at] * left[at]);
            it.reported.max(it.remembered[1]) >= TRACE * f64::from(it.chunks)
        });
        let is_sane = |it: &&Wanted| it.chunks > 0 && (0.0..1e15).contains(&it.requests);
        for Wanted { object, requests, chunks } in report.wanted.iter().filter(is_sane) {
            let (it, total) =
                (objects.entry(object.clone()).or_default(), requests * f64::from(*chunks));
            let gain = total - std::mem::replace(&mut it.reported, total);
            it.chunks = *chunks;
            if gain > NOISE * total {
                it.remembered = it.remembered.map(|count| count + gain);
                it.window += gain;
                pool(new, object, *chunks, gain);
            }
        }
        if objects.len() > MAX_OBJECTS {
            let requests = |it: &Counts| it.remembered[1].max(it.reported) / f64::from(it.chunks);
            let mut all = Vec::from_iter(objects.values().map(requests));
            let least = *all.select_nth_unstable_by(MAX_OBJECTS, |a, b| b.total_cmp(a)).1;
            objects.retain(|_, it| requests(it) > least);
        }
    }

    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.0.retain(|router, _| keep(router));
    }

    fn counts(&mut self) -> impl Iterator<Item = &mut Counts> {
        self.0.values_mut().flat_map(|router| router.objects.values_mut())
    }

    pub fn begin_window(&mut self) {
        self.counts().for_each(|it| it.window = 0.0);
    }

    /// Forgets all requests from before the window.
    pub fn keep_only_window(&mut self) {
        self.counts().for_each(|it| it.remembered = [it.window; 2]);
    }

    pub fn pooled(&self, memory: Memory) -> Pooled<'_> {
        let mut pooled = Pooled::new();
        for (object, it) in self.0.values().flat_map(|router| &router.objects) {
            pool(&mut pooled, object, it.chunks, it.remembered[memory as usize]);
        }
        pooled
    }

    /// `reports`, with the remembered requests in place of their own. Objects with fewer than `least`
    /// are left out.
    pub fn recall(&self, reports: &Reports, memory: Memory, least: f64) -> Reports {
        let one = |(router, report): (&String, &Report)| {
            let objects = self.0.get(router).into_iter().flat_map(|it| &it.objects);
            let wanted = objects.filter_map(|(object, it)| {
                let (requests, chunks) =
                    (it.remembered[memory as usize] / f64::from(it.chunks), it.chunks);
                (requests >= least.max(TRACE)).then(|| Wanted {
                    object: object.clone(),
                    requests,
                    chunks,
                })
            });
            let (wanted, held) = (wanted.collect(), report.held.clone());
            (router.clone(), Report { wanted, held, progress: report.progress })
        };
        reports.iter().map(one).collect()
    }
}
