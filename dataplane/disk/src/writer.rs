//! The thread that writes blocks, makes them safe, and deletes segments, all in the order given.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use cairn_tables::Mapped;
use rustix::fs::OFlags;

use crate::Shared;
use crate::folder::{Folder, Segment};
use crate::format::{Kind, List, NAMES, Record, SegmentName, room_for};

/// Records that are written together.
#[derive(Debug)]
pub(crate) struct Block {
    pub segment: Arc<Segment>,
    /// In `.data`.
    pub offset: u64,
    pub bytes: Mapped<u8>,
    pub len: usize,
    pub list: List,
}

pub(crate) enum Task {
    Write(Arc<Block>),
    Sync,
    Delete(SegmentName),
    /// Finds out whether files can be made.
    Probe,
}

/// Each task has one, in the same order.
pub(crate) enum Done {
    Written(io::Result<()>),
    Synced(io::Result<()>),
    Other(io::Result<()>),
}

/// The segment that is being written.
struct Current {
    segment: Arc<Segment>,
    names: File,
    names_len: u64,
    is_dirty: bool,
}

struct Writer {
    folder: Arc<Folder>,
    current: Option<Current>,
    is_folder_dirty: bool,
    record: Vec<u8>,
}

/// Each task's answer comes with the file system's free bytes, if they are known.
pub(crate) type Channels = (Sender<Task>, Receiver<(Done, Option<u64>)>);

pub(crate) fn start(folder: Arc<Folder>, shared: Arc<Shared>) -> io::Result<Channels> {
    let ((tasks, inbox), (outbox, done)) = (mpsc::channel(), mpsc::channel());
    let mut writer = Writer { folder, current: None, is_folder_dirty: false, record: Vec::new() };
    std::thread::Builder::new().name("disk-write".into()).spawn(move || {
        for task in inbox {
            let done = match task {
                Task::Write(block) => Done::Written(writer.write(&block)),
                Task::Sync => Done::Synced(writer.sync()),
                Task::Delete(name) => Done::Other(writer.folder.delete(name)),
                Task::Probe => Done::Other(writer.folder.probe()),
            };
            if outbox.send((done, writer.folder.free_bytes().ok())).is_err() {
                return;
            }
            shared.ring();
        }
    })?;
    Ok((tasks, done))
}

impl Writer {
    fn write(&mut self, block: &Block) -> io::Result<()> {
        let (segment, name) = (&block.segment, block.segment.name);
        if self.current.as_ref().is_none_or(|it| !Arc::ptr_eq(&it.segment, segment)) {
            let synced = self.sync();
            self.current = None;
            synced?;
            let flags = OFlags::RDWR | OFlags::CREATE;
            _ = segment.data.set(self.folder.data_file(name, flags)?);
            let (segment, names) = (segment.clone(), self.folder.file(name, NAMES, flags)?);
            self.current = Some(Current { segment, names, names_len: 0, is_dirty: false });
            self.is_folder_dirty = true;
        }
        let (Some(current), Some(data)) = (&mut self.current, segment.data.get()) else {
            return Err(io::ErrorKind::NotFound.into());
        };
        current.is_dirty = true;
        data.file.write_all_at(&block.bytes[..block.len], block.offset)?;
        let list = block.list.bytes();
        self.record.resize(room_for(list.len()), 0);
        Record::new(Kind::Names, list).write(&mut self.record, name.salt, current.names_len);
        current.names.write_all_at(&self.record, current.names_len)?;
        current.names_len += self.record.len() as u64;
        Ok(())
    }

    /// `.names` is left to the kernel, since it can be done without.
    fn sync(&mut self) -> io::Result<()> {
        if let Some(current) = &mut self.current
            && std::mem::take(&mut current.is_dirty)
            && let Some(data) = current.segment.data.get()
        {
            data.file.sync_data()?;
        }
        if std::mem::take(&mut self.is_folder_dirty) {
            self.folder.open()?.sync_all()?;
        }
        Ok(())
    }
}
