//! Walking a segment's files, past whatever is damaged.

use std::fs::File;
use std::io;
use std::ops::{ControlFlow, Range};
use std::os::unix::fs::FileExt;

use cairn_tables::Mapped;
use rustix::fs::OFlags;

use crate::folder::{Folder, Segment};
use crate::format::{ALIGN, Kind, List, Listing, MAX_BLOCK, NAMES, Record, SECTOR, room_for};

/// What a walk has come across.
#[derive(Debug, Default)]
pub(crate) struct Mishaps {
    pub damaged: u64,
    pub errors: u64,
}

pub(crate) struct Scanner {
    /// A block, and room for a record that starts at its end.
    buffer: Mapped<u8>,
    pub mishaps: Mishaps,
}

/// A stretch of `.data`, and where `.names` lists it.
struct Piece {
    data: Range<u64>,
    listed: Option<Range<u64>>,
}

impl Scanner {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            buffer: Mapped::zeroed(2 * MAX_BLOCK + 2 * SECTOR)?,
            mishaps: Mishaps::default(),
        })
    }

    /// Returns how many bytes there are. Sectors that cannot be read count as zeros.
    fn read(&mut self, file: &File, offset: u64, len: usize) -> usize {
        let buffer = &mut self.buffer[..len];
        if let Ok(read) = file.read_at(buffer, offset) {
            return read;
        }
        self.mishaps.errors += 1;
        for (at, part) in (offset..).step_by(16 * SECTOR).zip(buffer.chunks_mut(16 * SECTOR)) {
            let read = file.read_at(part, at).unwrap_or(0);
            part[read..].fill(0);
        }
        len
    }

    /// Visits the whole records that start in `range`, each with its offset. None is longer than
    /// `longest`.
    pub fn records(
        &mut self,
        (file, salt): (&File, u64),
        (range, longest): (Range<u64>, usize),
        mut visit: impl FnMut(u64, Record<'_>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        // The range may start within a record.
        let (mut at, mut is_lost) = (range.start.next_multiple_of(ALIGN as u64), range.start > 0);
        while at < range.end {
            let start = at - at % SECTOR as u64;
            let end = range.end.min(start + MAX_BLOCK as u64);
            let len = ((end - start) as usize + room_for(longest)).next_multiple_of(SECTOR);
            let len = self.read(file, start, len);
            while at < end {
                let Some(bytes @ [_, ..]) = self.buffer[..len].get((at - start) as usize..) else {
                    return ControlFlow::Continue(());
                };
                let Some(record) = Record::read(bytes, salt, at) else {
                    let is_padding = bytes.iter().take(ALIGN).all(|&byte| byte == 0);
                    self.mishaps.damaged += u64::from(!is_padding && !is_lost);
                    (at, is_lost) = (at + ALIGN as u64, is_lost || !is_padding);
                    continue;
                };
                visit(at, record)?;
                (at, is_lost) = (at + room_for(record.payload.len()) as u64, false);
            }
        }
        ControlFlow::Continue(())
    }

    /// Cuts the first `len` bytes of `.data` into pieces of at most a block.
    fn pieces(&mut self, names: Option<&File>, salt: u64, len: u64) -> Vec<Piece> {
        let (mut pieces, mut reached) = (Vec::new(), 0);
        let unlisted = |gap: Range<u64>| {
            let piece =
                move |at| Piece { data: at..gap.end.min(at + MAX_BLOCK as u64), listed: None };
            gap.step_by(MAX_BLOCK).map(piece)
        };
        if let Some(names) = names {
            let all = 0..names.metadata().map_or(0, |it| it.len());
            _ = self.records((names, salt), (all, MAX_BLOCK), |at, record| {
                let covers = List::covers(record.payload).filter(|_| record.kind == Kind::Names);
                if let Some(data) = covers.filter(|it| reached <= it.start && it.end <= len) {
                    pieces.extend(unlisted(std::mem::replace(&mut reached, data.end)..data.start));
                    let listed = Some(at..at + room_for(record.payload.len()) as u64);
                    pieces.push(Piece { data, listed });
                }
                ControlFlow::Continue(())
            });
        }
        pieces.extend(unlisted(reached..len));
        pieces
    }

    /// Visits what the first `len` bytes of a segment hold, a block at a time and the newest first.
    pub fn listings(
        &mut self,
        folder: &Folder,
        (segment, len): (&Segment, u64),
        mut visit: impl FnMut(&[Listing<'_>]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let Some(data) = segment.data.get() else { return ControlFlow::Continue(()) };
        let (names, salt) =
            (folder.file(segment.name, NAMES, OFlags::RDONLY).ok(), segment.name.salt);
        let mut list = List::default();
        for Piece { data: range, listed } in
            self.pieces(names.as_ref(), salt, len).into_iter().rev()
        {
            let payload = listed.zip(names.as_ref()).and_then(|(listed, names)| {
                let len = self.read(names, listed.start, (listed.end - listed.start) as usize);
                Some(Record::read(&self.buffer[..len], salt, listed.start)?.payload)
            });
            let payload = match payload {
                Some(payload) => payload,
                None => {
                    list.begin(range.start);
                    list.end(range.end);
                    let range = (range, cairn_wire::MAX_PACKET);
                    _ = self.records((&data.file, salt), range, |offset, record| {
                        let (len, kind) = (record.payload.len(), record.kind);
                        record
                            .name()
                            .inspect(|&name| list.push(Listing { offset, len, kind, name }));
                        ControlFlow::Continue(())
                    });
                    list.bytes()
                }
            };
            let mut listings = Vec::from_iter(List::listings(payload));
            listings.retain(|it| it.offset < len);
            listings.reverse();
            visit(&listings)?;
        }
        ControlFlow::Continue(())
    }
}
