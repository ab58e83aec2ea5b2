//! A memif client. A tag's low two bits say whether its bytes are a message, are written to the
//! client's memory at the offset that they start with, or are a frame for the client.

use std::os::unix::fs::FileExt;

use cairn_runtime::memif::{Setup, Taken};
use cairn_tables::fixed_file;
use cairn_wire::MAX_FRAME;
use rustix::event::{EventfdFlags, eventfd};

use crate::support::{join, parts};

const SIZE: usize = 1 << 14;
const MESSAGE: u8 = 0;
const WRITE: u8 = 1;
const SEND: u8 = 2;

pub fn run(bytes: &[u8]) -> Option<()> {
    let memory = fixed_file("fuzz", SIZE).unwrap();
    let (mut setup, mut rings, mut frames) = (Setup::default(), None, 0);
    for (tag, part) in parts(bytes).take(200) {
        match (tag & 3, &rings) {
            (MESSAGE, None) => {
                let message = std::array::from_fn(|at| part.get(at).copied().unwrap_or(0));
                let file = match (message[0] == 4) == (tag & 4 == 0) {
                    true => memory.try_clone().unwrap().into(),
                    false => eventfd(0, EventfdFlags::CLOEXEC).unwrap(),
                };
                let step = setup.on_message(&message, Some(file));
                rings = step.inspect_err(|why| assert!(why.len() < 96)).ok()?.1.map(|it| it.1);
            }
            (WRITE, _) if let Some((at, bytes)) = part.split_first_chunk() => {
                _ = memory.write_at(bytes, u16::from_le_bytes(*at).into());
            }
            (SEND, Some(rings)) => {
                frames += usize::from(rings.put(part.split_at(part.len() / 3).into()));
                rings.flush(cairn_engine::Time(0));
            }
            _ => {}
        }
        let Some(rings) = &rings else { continue };
        for _ in 0..64 {
            match rings.take(&mut [0; MAX_FRAME]) {
                Taken::Frame(len) => frames += usize::from(len <= MAX_FRAME),
                Taken::BadFrame => {}
                Taken::Nothing | Taken::Broken => break,
            }
        }
        rings.release();
    }
    (frames > 0).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let write = |at: u16, words: &[u32]| {
        (
            WRITE,
            Vec::from_iter(
                at.to_le_bytes().into_iter().chain(words.iter().flat_map(|it| it.to_ne_bytes())),
            ),
        )
    };
    // Each ring has four slots, of which two are handed over.
    let ring = |at: u16, flags: u8| {
        [
            write(at, &[0x3e3_1f20, 2 << 16]),
            write(at + 128, &[1, 100, 4096, 0, 0, 100, 8192, 0]),
            (
                MESSAGE,
                [&[5, 0, flags, 0, 0, 0, 0, 0][..], &u32::from(at).to_ne_bytes(), &[2]].concat(),
            ),
        ]
    };
    let region = [&[4, 0, 0, 0][..], &(SIZE as u64).to_ne_bytes()].concat();
    let start = [(MESSAGE, vec![3, 0, 0, 2]), (MESSAGE, region)];
    let end = [(MESSAGE, vec![6]), (SEND, vec![6; 150])];
    vec![join([&start[..], &ring(0, 1), &ring(1024, 0), &end].concat())]
}
