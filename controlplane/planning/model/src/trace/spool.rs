//! A trace's requests in the order of their times, in about ten bytes each.
//!
//! They are sorted in runs as they come. Only if the runs overlap in time are those merged.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

/// In requests.
const BLOCK: usize = 1 << 12;
const RUN: usize = 64 * BLOCK;
/// Fewer bytes than this stay in memory, so a small trace needs no folder to write to.
const IN_MEMORY: usize = 4 << 20;

/// One request.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traced {
    pub ns: i64,
    pub object: u32,
    /// Clients are numbered in the order in which they first appear.
    pub client: Option<u32>,
    /// The first chunk and their number, unless it asks for the whole object.
    pub chunks: Option<(u32, u32)>,
}

/// With the time since the previous request of its block.
type Packed = (i64, u32, Option<u32>, Option<(u32, u32)>);

#[derive(Debug, Default)]
pub(crate) struct Spool {
    /// It has no name, and so ends with the process. It has the first `written` bytes.
    file: Option<File>,
    written: u64,
    rest: Vec<u8>,
    /// Where each block ends.
    ends: Vec<u64>,
    pub len: u64,
    pub first_ns: i64,
}

impl Spool {
    /// `/tmp` is often memory.
    pub fn folder() -> PathBuf {
        let usual = std::env::var_os("TMPDIR").map_or("/var/tmp".into(), PathBuf::from);
        if usual.is_dir() { usual } else { std::env::temp_dir() }
    }

    fn append(&mut self, rows: &[Traced]) -> io::Result<()> {
        for block in rows.chunks(BLOCK) {
            if self.len == 0 {
                self.first_ns = block[0].ns;
            }
            let (mut bytes, mut before) = (std::mem::take(&mut self.rest), 0);
            for &Traced { ns, object, client, chunks } in block {
                let packed: Packed =
                    (ns - std::mem::replace(&mut before, ns), object, client, chunks);
                bytes = postcard::to_extend(&packed, bytes).map_err(io::Error::other)?;
            }
            self.ends.push(self.written + bytes.len() as u64);
            (self.rest, self.len) = (bytes, self.len + block.len() as u64);
        }
        if self.rest.len() > IN_MEMORY {
            let file =
                self.file.take().map_or_else(|| tempfile::tempfile_in(Self::folder()), Ok)?;
            self.file.insert(file).write_all(&self.rest)?;
            self.written += self.rest.len() as u64;
            self.rest.clear();
        }
        Ok(())
    }

    /// From the request with this number on.
    pub fn rows(&self, first: u64) -> Rows<'_> {
        let mut rows =
            Rows { spool: self, block: first as usize / BLOCK, bytes: Vec::new(), at: 0, ns: 0 };
        rows.by_ref().take(first as usize % BLOCK).for_each(drop);
        rows
    }
}

#[derive(Debug)]
pub(crate) struct Rows<'a> {
    spool: &'a Spool,
    /// The next to be read.
    block: usize,
    bytes: Vec<u8>,
    at: usize,
    ns: i64,
}

impl Rows<'_> {
    #[cold]
    fn read_block(&mut self) -> Option<()> {
        let Spool { file, written, rest, ends, .. } = self.spool;
        let (start, end) =
            (self.block.checked_sub(1).map_or(0, |it| ends[it]), *ends.get(self.block)?);
        self.bytes.resize((end - start) as usize, 0);
        match file.as_ref().filter(|_| start < *written) {
            Some(file) => {
                file.read_exact_at(&mut self.bytes, start).expect("the disk keeps what it took")
            }
            None => self
                .bytes
                .copy_from_slice(&rest[(start - written) as usize..(end - written) as usize]),
        }
        (self.block, self.at, self.ns) = (self.block + 1, 0, 0);
        Some(())
    }
}

impl Iterator for Rows<'_> {
    type Item = Traced;

    #[inline]
    fn next(&mut self) -> Option<Traced> {
        if self.at == self.bytes.len() {
            self.read_block()?;
        }
        let ((gap, object, client, chunks), rest): (Packed, _) =
            postcard::take_from_bytes(&self.bytes[self.at..]).ok()?;
        (self.at, self.ns) = (self.bytes.len() - rest.len(), self.ns + gap);
        Some(Traced { ns: self.ns, object, client, chunks })
    }
}

/// Requests of equal times keep their order.
#[derive(Default)]
pub(crate) struct SpoolWriter {
    spool: Spool,
    run: Vec<Traced>,
    last_ns: Option<i64>,
    runs_overlap: bool,
}

impl SpoolWriter {
    #[inline]
    pub fn push(&mut self, row: Traced) -> io::Result<()> {
        self.run.push(row);
        if self.run.len() == RUN { self.end_run() } else { Ok(()) }
    }

    fn end_run(&mut self) -> io::Result<()> {
        self.run.sort_by_key(|it| it.ns);
        self.runs_overlap |= self.run.first().is_some_and(|first| Some(first.ns) < self.last_ns);
        self.last_ns = self.run.last().map(|it| it.ns);
        self.spool.append(&self.run)?;
        self.run.clear();
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Spool> {
        self.end_run()?;
        if !self.runs_overlap {
            return Ok(self.spool);
        }
        let starts = (0..self.spool.len).step_by(RUN);
        let mut runs = Vec::from_iter(starts.map(|it| self.spool.rows(it).take(RUN).peekable()));
        let firsts =
            runs.iter_mut().enumerate().filter_map(|(at, run)| Some(Reverse((run.peek()?.ns, at))));
        let (mut due, mut merged) = (BinaryHeap::from_iter(firsts), Self::default());
        while let Some(mut first) = due.peek_mut() {
            let run = &mut runs[first.0.1];
            run.next().map_or(Ok(()), |row| merged.push(row))?;
            match run.peek() {
                Some(next) => first.0.0 = next.ns,
                None => _ = PeekMut::pop(first),
            }
        }
        merged.finish()
    }
}
