//! Which routers the plan has put each object at, as they report it.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

/// `state.json` has the most wanted objects, within these limits. A query finds the rest.
const MAX_OBJECTS: usize = 500;
const MAX_COPIES: usize = 50_000;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct ObjectView {
    pub name: String,
    /// Aged, over all routers.
    pub requests: f64,
    /// The routers that hold it, each with its chunks.
    pub copies: Vec<(usize, u32)>,
}

/// All placed objects, by name.
#[derive(Debug, Default)]
pub(crate) struct Placement {
    pub objects: Vec<ObjectView>,
    pub most_wanted: Vec<ObjectView>,
}

/// One row of the page's table.
#[derive(Serialize)]
struct Row<'a> {
    name: &'a str,
    requests: f64,
    copies: usize,
    /// At the router that was asked about, or else at all.
    chunks: u64,
}

#[derive(Serialize)]
pub(crate) struct Found<'a> {
    total: usize,
    objects: Vec<Row<'a>>,
}

/// What a name is sorted by, so that `/film/9` comes before `/film/10`.
fn pieces(name: &str) -> impl Iterator<Item = (u8, usize, &[u8])> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
    runs.map(|it| (if it[0].is_ascii_digit() { b'0' } else { it[0] }, it.len(), it))
}

impl Placement {
    /// `held` has each router's objects, in the order of the view.
    pub fn new<'a>(
        held: impl Iterator<Item = &'a [(String, u32)]>,
        requests: &HashMap<String, f64>,
    ) -> Self {
        let mut copies = BTreeMap::<&str, Vec<_>>::new();
        for (router, held) in held.enumerate() {
            held.iter().for_each(|(object, chunks)| {
                copies.entry(object).or_default().push((router, *chunks))
            });
        }
        let mut objects = Vec::from_iter(copies.into_iter().map(|(name, copies)| ObjectView {
            name: name.into(),
            requests: requests.get(name).copied().unwrap_or(0.0),
            copies,
        }));
        objects.sort_by(|a, b| pieces(&a.name).cmp(pieces(&b.name)));
        let (mut ranked, mut shown) = (Vec::from_iter(&objects), 0);
        ranked.sort_by(|a, b| b.requests.total_cmp(&a.requests));
        let first = ranked.into_iter().take(MAX_OBJECTS).take_while(|it| {
            shown += it.copies.len();
            shown <= MAX_COPIES
        });
        Self { most_wanted: first.cloned().collect(), objects }
    }

    pub fn get(&self, name: &str) -> Option<&ObjectView> {
        self.objects
            .binary_search_by(|it| pieces(&it.name).cmp(pieces(name)))
            .ok()
            .map(|at| &self.objects[at])
    }

    /// The first `count` of the objects that have `text` in their name, and that `router` holds if
    /// there is one. `order` names a column, with `-` in front for the largest first.
    pub fn find(&self, router: Option<usize>, text: &str, order: &str, count: usize) -> Found<'_> {
        let text = text.to_lowercase();
        let matching = self
            .objects
            .iter()
            .filter(|it| text.is_empty() || it.name.to_lowercase().contains(&text));
        let mut rows = Vec::from_iter(matching.filter_map(|it| {
            let meant = it.copies.iter().filter(|copy| router.is_none_or(|at| at == copy.0));
            let chunks = meant.map(|copy| u64::from(copy.1)).reduce(|a, b| a + b)?;
            Some(Row { name: &it.name, requests: it.requests, copies: it.copies.len(), chunks })
        }));
        match order.trim_start_matches('-') {
            "requests" => rows.sort_by(|a, b| a.requests.total_cmp(&b.requests)),
            "copies" => rows.sort_by_key(|it| it.copies),
            "chunks" => rows.sort_by_key(|it| it.chunks),
            _ => {}
        }
        order.starts_with('-').then(|| rows.reverse());
        let total = rows.len();
        rows.truncate(count);
        Found { total, objects: rows }
    }
}
