//! libCacheSim's `oracleGeneral`. A record has, little-endian: the time in seconds (4 bytes), the
//! object (8), its size (4), and the number of its next request (8). A message gives a record's
//! number in place of a line.

use cairn_input::InputError;
use cairn_input::stream::Stream;

use super::{Collector, Object, Options, Raw, Result};

type Record = [u8; 24];

fn field<const N: usize>(record: &Record, at: usize) -> [u8; N] {
    std::array::from_fn(|byte| record[at + byte])
}

/// The format has no signature, but text and other records seldom fit its last field.
fn is_sound(record: &Record) -> bool {
    matches!(i64::from_le_bytes(field(record, 16)), -2..0x100_0000_0000 | i64::MAX)
}

pub(super) fn is_it(head: &[u8]) -> bool {
    let records = head.as_chunks().0;
    records.first().is_some_and(|it| *it != [0; 24]) && records.iter().take(100).all(is_sound)
}

pub(super) fn read(mut stream: Stream, options: &Options, out: &mut Collector<'_>) -> Result<()> {
    let (mut bytes, mut number, mut has_more) = (Vec::new(), 0, true);
    let unit = i128::from(options.time_unit.unwrap_or(1_000_000_000));
    while has_more {
        bytes.clear();
        has_more = stream.read(size_of::<Record>() << 13, &mut bytes)?;
        let (records, rest) = bytes.as_chunks();
        for record in records {
            number += 1;
            if !is_sound(record) {
                let message =
                    "this record is not one of oracleGeneral; convert the trace, or fetch it again";
                return Err(InputError::new(out.path, Some(number), message));
            }
            let [time, size] = [0, 12].map(|at| u32::from_le_bytes(field(record, at)));
            if size == 0 {
                out.remarks.leave_out("requests of size 0, as libCacheSim does", number);
                continue;
            }
            let object = Object::Number(u64::from_le_bytes(field(record, 4)));
            let (ns, bytes) = (Some(i128::from(time) * unit), Some(size.into()));
            out.push(Raw { object, ns, client: None, chunk: None, bytes }, number)?;
        }
        if !rest.is_empty() {
            out.remarks.leave_out("records that are cut short", number + 1);
        }
    }
    Ok(())
}
