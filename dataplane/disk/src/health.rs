//! Whether the disk may be read and written just now, and telling the operator when that changes.

use std::io;
use std::time::Duration;

use cairn_engine::Time;
use cairn_tables::{Counter, Counters};
use rustix::io::Errno;

/// How long a disk that has failed is left alone.
pub(crate) const REST: Duration = Duration::from_secs(if cfg!(test) { 1 } else { 10 });
/// So many reads in a row have to fail before that.
const FAILED_READS: u32 = 8;
/// Something that goes on is logged once in this time.
const REMINDER: Duration = Duration::from_secs(60);

/// An error, and until when it holds things up.
type Fault = Option<(Errno, Time)>;

#[derive(Debug, Default)]
pub(crate) struct Health {
    pub counters: Counters,
    writing: Fault,
    reading: Fault,
    failed_reads: u32,
    /// The log has had to shrink to what the file system has room for.
    pub is_cramped: bool,
    /// For unwritten, limited and damaged packets: the count at the last log line, and when the
    /// next may come.
    told: [(u64, Time); 3],
}

fn errno(error: &io::Error) -> Errno {
    Errno::from_io_error(error).unwrap_or(Errno::IO)
}

impl Health {
    pub fn may_write(&self, now: Time) -> bool {
        self.writing.is_none_or(|(_, until)| until <= now)
    }

    pub fn may_read(&self, now: Time) -> bool {
        self.reading.is_none_or(|(_, until)| until <= now)
    }

    pub fn on_write_error(&mut self, error: &io::Error, now: Time) {
        self.counters[Counter::DiskErrors] += 1;
        // On a full disk, the log makes room for itself.
        let rest = if errno(error) == Errno::NOSPC { REST / 10 } else { REST };
        if self.writing.replace((errno(error), now + rest)).is_none() {
            tracing::error!(%error, "the disk cannot be written, so evicted Data is dropped for now");
        }
    }

    pub fn on_stuck_write(&mut self, now: Time) {
        if self.writing.replace((Errno::TIMEDOUT, now + REST / 10)).is_none() {
            tracing::error!("the disk is too slow to write, so evicted Data is dropped for now");
        }
    }

    pub fn on_written(&mut self, now: Time) {
        if self.writing.take_if(|(why, until)| *until <= now || *why == Errno::TIMEDOUT).is_some() {
            tracing::info!("the disk is written again");
        }
    }

    pub fn on_read_error(&mut self, error: &io::Error, now: Time) {
        self.counters[Counter::DiskErrors] += 1;
        self.failed_reads += 1;
        if self.failed_reads >= FAILED_READS
            && self.reading.replace((errno(error), now + REST)).is_none()
        {
            tracing::error!(%error, "the disk cannot be read, so only memory answers for now");
        }
    }

    pub fn on_stuck_read(&mut self, now: Time) {
        if self.reading.replace((Errno::TIMEDOUT, now + REST / 10)).is_none() {
            tracing::error!("the disk is too slow to read, so only memory answers for now");
        }
    }

    pub fn on_read(&mut self, now: Time) {
        self.failed_reads = 0;
        if self.reading.take_if(|(_, until)| *until <= now).is_some() {
            tracing::info!("the disk is read again");
        }
    }

    /// Completes the counters, and logs those that should not have risen.
    pub fn report(&mut self, all: &mut Counters, now: Time) {
        let fault =
            self.reading.or(self.writing).or(self.is_cramped.then_some((Errno::NOSPC, now)));
        all[Counter::DiskFault] = fault.map_or(0, |(error, _)| error.raw_os_error() as u64);
        let kinds = [Counter::DiskUnwritten, Counter::DiskLimited, Counter::DiskDamaged];
        for (counter, (told, next)) in kinds.into_iter().zip(&mut self.told) {
            let count = all[counter] - *told;
            if count == 0 || now < *next {
                continue;
            }
            (*told, *next) = (all[counter], now + REMINDER);
            match counter {
                Counter::DiskLimited => {
                    tracing::info!(
                        count,
                        "packets are not written, because of `disk_bytes_per_day`"
                    )
                }
                Counter::DiskDamaged => tracing::warn!(count, "damage on the disk is passed over"),
                _ if fault.is_some() => {}
                _ => tracing::warn!(count, "the disk is behind, and packets are not written"),
            }
        }
    }
}
