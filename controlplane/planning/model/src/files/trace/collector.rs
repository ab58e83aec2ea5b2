//! Numbers the objects and clients of a trace's requests, whatever its format.

use std::path::Path;

use cairn_input::InputError;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Client, Object, Raw, Remarks, Result};
use crate::catalogue::{MAX_CHUNKS, Objects};
use crate::trace::{Key, Names, Spool, SpoolWriter, Traced};
use crate::{Catalogue, ObjectId, RouterId, Topology, Warning, object_name};

const MAX_OBJECTS: usize = 1 << 30;
/// Well within what the simulator's clock can show.
const MAX_NS: i128 = 1_000_000_000_000_000_000;
/// So many objects are looked up together, which lets their reads of memory overlap.
const BATCH: usize = 256;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(crate) struct Collected {
    pub requests: Spool,
    pub has_times: bool,
    /// Unless there is a catalogue: the objects, and the chunks that each is known to have.
    pub objects: (Names, Vec<u32>),
    /// Each with the router of its name, if there is one.
    pub clients: (Names, Vec<Option<RouterId>>),
}

/// A request whose object has yet to be looked up.
struct Pending {
    row: Traced,
    line: usize,
    /// The object's number, or else the end of its name in the batch's text.
    object: std::result::Result<u64, usize>,
}

pub(crate) struct Collector<'a> {
    pub(super) path: &'a Path,
    topology: &'a Topology,
    catalogue: Option<&'a Catalogue>,
    /// `None` if the scenario gives the sizes.
    chunk_bytes: Option<u32>,
    pub(super) remarks: Remarks,
    spool: SpoolWriter,
    batch: (Vec<Pending>, String),
    objects: (Names, Vec<u32>),
    /// What the catalogue calls each of those.
    listed: Vec<ObjectId>,
    clients: (Names, Vec<Option<RouterId>>),
    /// The first row's time, the earliest and the latest.
    times: Option<[i128; 3]>,
    /// The requests that have a size, their bytes and their chunks.
    sized: (u64, f64, f64),
}

/// Every key gets a name of its own: a plain path as it is, and all else as one component.
fn write_name(key: &str, name: &mut String) {
    let is_dots = |part: &str| part.bytes().all(|it| it == b'.');
    let is_plain = |part: &str| {
        !is_dots(part) && part.bytes().all(|it| it.is_ascii_alphanumeric() || b"-._~".contains(&it))
    };
    if key.strip_prefix('/').is_some_and(|path| path.split('/').all(is_plain)) {
        return name.push_str(key);
    }
    name.push_str(if is_dots(key) { "/..." } else { "/" });
    name.extend(utf8_percent_encode(key, ESCAPED));
}

impl<'a> Collector<'a> {
    pub fn new(
        path: &'a Path,
        topology: &'a Topology,
        catalogue: Option<&'a Catalogue>,
        chunk_bytes: Option<u32>,
    ) -> Self {
        let (remarks, spool, batch, objects, listed, clients, times, sized) = Default::default();
        Self {
            path,
            topology,
            catalogue,
            chunk_bytes,
            remarks,
            spool,
            batch,
            objects,
            listed,
            clients,
            times,
            sized,
        }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, raw: Raw<'_>, line: usize) -> Result<()> {
        let path = self.path;
        let fail = |message| InputError::new(path, Some(line), message);
        let mut row = Traced { chunks: raw.chunk.map(|it| (it, 1)), ..Traced::default() };
        if let Some(ns) = raw.ns {
            row.ns = self.since_first(ns, line).map_err(fail)?;
        }
        if let Some(client) = raw.client {
            row.client = Some(self.client(client).map_err(fail)?);
        }
        if let Some(bytes) = raw.bytes {
            let chunks = self.chunk_bytes.map(|it| bytes.div_ceil(it.into()).max(1));
            if chunks > Some(MAX_CHUNKS.into()) {
                return Err(fail(format!(
                    "that is over {MAX_CHUNKS} chunks; raise `chunk_bytes` under [sim]"
                )));
            }
            row.chunks = chunks.map(|it| (0, it as u32)).or(row.chunks);
            let (count, all_bytes, all_chunks) = self.sized;
            self.sized =
                (count + 1, all_bytes + bytes as f64, all_chunks + chunks.unwrap_or(0) as f64);
        }
        let object = match raw.object {
            Object::Number(number) => Ok(number),
            Object::Key(key) | Object::NameOrKey(key) => Key::number(key).ok_or_else(|| {
                self.note_name(key, matches!(raw.object, Object::NameOrKey(_)), line)
            }),
        };
        self.batch.0.push(Pending { row, line, object });
        if self.batch.0.len() == BATCH { self.look_up() } else { Ok(()) }
    }

    /// Returns where it ends in the batch's text.
    fn note_name(&mut self, key: &str, may_be_name: bool, line: usize) -> usize {
        let is_likely = may_be_name && (key.starts_with('/') || key.starts_with("ndn:/"));
        match is_likely.then(|| object_name(key).ok()).flatten() {
            Some(name) => {
                if key.ends_with('/') {
                    let remark = || {
                        format!(
                            "`{key}` is read as an NDN name, and so is the same object as `{name}`"
                        )
                    };
                    self.remarks.once("slash", line, remark);
                }
                self.batch.1 += name;
            }
            None => {
                if key.as_bytes().get(1).is_some_and(|it| b".eE".contains(it)) && key.contains('+')
                    || key.ends_with(".0")
                {
                    let remark = || {
                        format!(
                            "`{key}` looks like a number that a spreadsheet has rewritten; objects are told apart as they are written"
                        )
                    };
                    key.parse::<f64>()
                        .into_iter()
                        .for_each(|_| self.remarks.once("float", line, remark));
                }
                write_name(key, &mut self.batch.1);
            }
        }
        self.batch.1.len()
    }

    #[inline]
    fn since_first(&mut self, ns: i128, line: usize) -> std::result::Result<i64, String> {
        let [first, earliest, latest] = self.times.get_or_insert([ns; 3]);
        if ns < *latest {
            self.remarks.once("order", line, || {
                "the time goes back here, so the requests are sorted by time".into()
            });
        }
        (*earliest, *latest) = (ns.min(*earliest), ns.max(*latest));
        if latest.saturating_sub(*earliest) > MAX_NS || ns == i128::MAX {
            return Err("this is over 30 years after the first request; set the trace's `time_unit`, or head the times `time_ms`".into());
        }
        Ok((ns - *first) as i64)
    }

    fn client(&mut self, client: Client<'_>) -> std::result::Result<u32, String> {
        let (Client::Router(name) | Client::Host(name), (names, routers)) =
            (client, &mut self.clients);
        if let Some(known) = names.find(Key::Name(name)) {
            return Ok(known);
        }
        routers.push(match client {
            Client::Router(_) => {
                Some(self.topology.find_as_written(name).map_err(|it| it.to_string())?)
            }
            Client::Host(_) => self.topology.written_as(name),
        });
        Ok(names.add(Key::Name(name)))
    }

    pub(super) fn look_up(&mut self) -> Result<()> {
        let (mut rows, mut text) = std::mem::take(&mut self.batch);
        let mut start = 0;
        let mut keys = [Key::Number(0); BATCH];
        for (key, pending) in keys.iter_mut().zip(&rows) {
            *key = pending.object.map_or_else(
                |end| Key::of_name(&text[std::mem::replace(&mut start, end)..end]),
                Key::Number,
            );
        }
        let mut found = [None; BATCH];
        found
            .iter_mut()
            .zip(&keys[..rows.len()])
            .for_each(|(it, &key)| *it = self.objects.0.find(key));
        for ((Pending { mut row, line, .. }, key), found) in rows.drain(..).zip(keys).zip(found) {
            let path = self.path;
            let fail = |message| InputError::new(path, Some(line), message);
            row.object = found.map_or_else(|| self.add(key), Ok).map_err(fail)?;
            self.fit(&mut row).map_err(fail)?;
            self.spool.push(row).map_err(|error| no_room(path, &error))?;
        }
        text.clear();
        self.batch = (rows, text);
        Ok(())
    }

    fn add(&mut self, key: Key<'_>) -> std::result::Result<u32, String> {
        // It may have come earlier in the same batch.
        if let Some(known) = self.objects.0.find(key) {
            return Ok(known);
        }
        if self.objects.0.len() == MAX_OBJECTS {
            return Err(format!("there are over {MAX_OBJECTS} objects; use a shorter trace"));
        }
        if let Some(catalogue) = self.catalogue {
            let name = match (key, &catalogue.objects) {
                (Key::Number(number), Objects::Numbered { .. }) => format!("/obj/{number}"),
                _ => key.to_name(),
            };
            self.listed.push(crate::files::demand::find_object(&name, catalogue)?);
        }
        Ok(self.objects.0.add(key))
    }

    /// An object has the chunks that are asked for, unless a catalogue says otherwise.
    #[inline]
    fn fit(&mut self, row: &mut Traced) -> std::result::Result<(), String> {
        let end = row.chunks.map_or(1, |(first, count)| first.saturating_add(count));
        let most =
            self.catalogue.map_or(MAX_CHUNKS, |it| it.chunks(self.listed[row.object as usize]));
        if end > most {
            return Err(format!(
                "the object's chunks are 0 to {}; give it more, or correct this row",
                most - 1
            ));
        }
        if self.catalogue.is_some() {
            row.object = self.listed[row.object as usize].0;
        } else if end > 1 {
            let (chunks, at) = (&mut self.objects.1, row.object as usize);
            chunks.resize(chunks.len().max(at + 1), 1);
            chunks[at] = chunks[at].max(end);
        }
        Ok(())
    }

    fn remark_on_sizes(&mut self) {
        let (count, bytes, chunks) = (self.sized.0 as f64, self.sized.1, self.sized.2);
        let remark = match self.chunk_bytes.map(f64::from) {
            _ if count == 0.0 => return,
            None => "its sizes are not used, since [content] gives the objects' chunks".into(),
            Some(_) if chunks > 100.0 * count && chunks > 1e8 => format!(
                "a request takes {:.0} chunks on average, which will be slow; raise `chunk_bytes` under [sim]",
                chunks / count
            ),
            Some(size) if chunks * size > 1.1 * bytes => format!(
                "sizes are rounded up to whole chunks of {size} bytes, from {:.0} to {:.0} on average; lower `chunk_bytes` under [sim]",
                bytes / count,
                chunks * size / count
            ),
            Some(_) => return,
        };
        self.remarks.add(None, remark);
    }

    pub(super) fn finish(mut self, warnings: &mut Vec<Warning>) -> Result<Collected> {
        self.remark_on_sizes();
        let requests = self.spool.finish().map_err(|error| no_room(self.path, &error))?;
        if requests.len == 0 {
            let message = match self.remarks.left_out.iter().max_by_key(|it| it.2) {
                Some((why, ..)) => {
                    format!("the trace has only {why}; check its `format`, `columns` and `reads`")
                }
                None => "the trace has no requests; add a row for each".into(),
            };
            return Err(InputError::new(self.path, None, message));
        }
        warnings.extend(self.remarks.into_warnings(self.path));
        let has_times = self.times.is_some();
        Ok(Collected { requests, has_times, objects: self.objects, clients: self.clients })
    }
}

fn no_room(path: &Path, error: &std::io::Error) -> InputError {
    let folder = Spool::folder();
    let message = format!(
        "its requests cannot be kept in {} ({error}); set TMPDIR to a folder with room",
        folder.display()
    );
    InputError::new(path, None, message)
}
