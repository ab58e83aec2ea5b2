//! Numbered chunks with names of 3 to 12 components, and their frames.

use cairn_wire::{DataBuilder, InterestBuilder, LpFields, NameBuf, Nonce, PitToken};

const DIRECTORIES: [&str; 9] =
    ["video", "en", "series", "2026", "season-2", "h265", "1080p", "main", "enc"];
const FORMS: usize = DIRECTORIES.len() + 1;
/// Each marks its field's place in a template.
const SITE: u32 = 0xfade_d00d;
const OBJECT: u32 = 0xfeed_face;
const SEGMENT: u8 = 0xfb;
const NONCE: u32 = 0xcafe_f00d;
const TOKEN: Token = *b"token!";

/// As long as the PIT tokens that Cairn makes.
type Token = [u8; 6];

/// Chunk n is `/<site>/<0 to 9 directories>/<object>/seg=<i>`. Each site has a route.
#[derive(Clone, Copy, Debug)]
pub struct Names {
    /// How many sites there are.
    pub sites: u32,
}

impl Names {
    /// Those of each object.
    pub const CHUNKS: u32 = 8;

    fn of(site: u32, form: usize, object: u32) -> NameBuf {
        let folder = DIRECTORIES[..form]
            .iter()
            .fold(Self::site(site), |name, it| name.with_generic(it.as_bytes()));
        folder.with_generic(&[*b"obj-", object.to_be_bytes()].concat())
    }

    /// The prefix of a route.
    pub fn site(site: u32) -> NameBuf {
        NameBuf::default().with_generic(&[*b"site", site.to_be_bytes()].concat())
    }

    /// The name of an object.
    pub fn object(self, object: u32) -> NameBuf {
        Self::of(object % self.sites, object as usize % FORMS, object)
    }

    /// The name of a chunk.
    pub fn chunk(self, number: u32) -> NameBuf {
        self.object(number / Self::CHUNKS).with_segment((number % Self::CHUNKS).into())
    }
}

/// A frame up to the end of its name, and where its fields are in that.
#[derive(Debug)]
struct Head {
    bytes: Vec<u8>,
    name: usize,
    fields: [usize; 2],
    token: usize,
}

/// Frames of one kind, which differ only up to the ends of their names. Each has a PIT token.
#[derive(Debug)]
pub(crate) struct Frames {
    names: Names,
    heads: Vec<Head>,
    /// Each has the common tail at `tail_at`, and its head just before that, from its start on.
    slots: Vec<(Vec<u8>, usize)>,
    tail_at: usize,
    nonce_at: Option<usize>,
}

fn place_of(mark: &[u8], frame: &[u8]) -> Option<usize> {
    frame.windows(mark.len()).position(|bytes| bytes == mark)
}

impl Frames {
    pub fn interests(names: Names, slots: usize) -> Self {
        Self::new(names, slots, |name| {
            InterestBuilder::new(name.as_name()).nonce(Nonce(NONCE)).lifetime_ms(1000).build()
        })
    }

    /// The signature is that of the template, since no forwarder checks it.
    pub fn data(names: Names, slots: usize, payload: usize) -> Self {
        let content = vec![7; payload];
        Self::new(names, slots, |name| {
            DataBuilder::new(name.as_name(), &content).freshness_ms(60_000).build()
        })
    }

    fn new(names: Names, slots: usize, packet: impl Fn(&NameBuf) -> Vec<u8>) -> Self {
        let (mut tail, mut link) = (Vec::new(), LpFields::default());
        link.pit_token = PitToken::new(&TOKEN);
        let heads = Vec::from_iter((0..FORMS).map(|form| {
            let name = Names::of(SITE, form, OBJECT).with_segment(SEGMENT.into());
            let (mut bytes, name) = (link.wrap(&packet(&name)), name.as_name().as_bytes());
            let find = |mark: &[u8]| place_of(mark, &bytes).expect("the template has the mark");
            let (at, fields) = (find(name), [SITE, OBJECT].map(|mark| find(&mark.to_be_bytes())));
            let token = find(&TOKEN);
            tail = bytes.split_off(at + name.len());
            Head { bytes, name: at, fields, token }
        }));
        let tail_at = heads.iter().map(|head| head.bytes.len()).max().unwrap_or(0);
        let nonce_at = place_of(&NONCE.to_be_bytes(), &tail).map(|at| tail_at + at);
        let slots = vec![([&vec![0; tail_at][..], &tail].concat(), 0); slots];
        Self { names, heads, slots, tail_at, nonce_at }
    }

    /// Makes a slot's frame that of a chunk, and returns the encoded name.
    #[inline]
    pub fn write(&mut self, slot: usize, number: u32, nonce: u32, token: Token) -> &[u8] {
        let (object, (bytes, start)) = (number / Names::CHUNKS, &mut self.slots[slot]);
        let head = &self.heads[object as usize % FORMS];
        self.nonce_at.inspect(|&at| bytes[at..][..4].copy_from_slice(&nonce.to_be_bytes()));
        *start = self.tail_at - head.bytes.len();
        let own = &mut bytes[*start..self.tail_at];
        own.copy_from_slice(&head.bytes);
        for (at, value) in head.fields.into_iter().zip([object % self.names.sites, object]) {
            own[at..][..4].copy_from_slice(&value.to_be_bytes());
        }
        own[head.token..][..TOKEN.len()].copy_from_slice(&token);
        own[own.len() - 1] = (number % Names::CHUNKS) as u8;
        &own[head.name..]
    }

    /// The chunk that one of these Interests asks for, whatever its nonce has become.
    #[inline]
    pub fn chunk_of(interest: &[u8]) -> u32 {
        // Its end is the object, the segment's component, the nonce and the lifetime.
        let [a, b, c, d, _, _, segment, ..] = interest.last_chunk().copied().unwrap_or([0; 17]);
        u32::from_be_bytes([a, b, c, d]) * Names::CHUNKS + u32::from(segment)
    }

    #[inline]
    pub fn get(&self, slot: usize) -> &[u8] {
        let (bytes, start) = &self.slots[slot];
        &bytes[*start..]
    }
}

#[cfg(test)]
mod tests {
    use cairn_wire::{Data, Interest, LpPacket};

    use super::*;

    #[test]
    fn frames_have_the_names_of_their_chunks() {
        let names = Names { sites: 7 };
        let (mut interests, mut data) = (Frames::interests(names, 1), Frames::data(names, 1, 1024));
        for number in (0..500).map(|it| it * 31) {
            let name = names.chunk(number);
            assert!((3..=12).contains(&name.as_name().components().count()));
            assert_eq!(
                interests.write(0, number, number, [1; 6]),
                data.write(0, number, 0, [2; 6])
            );
            let frame = LpPacket::parse(interests.get(0)).unwrap();
            assert_eq!(frame.fields.pit_token, PitToken::new(&[1; 6]));
            let interest = Interest::parse(frame.payload).unwrap();
            let data = Data::parse(LpPacket::parse(data.get(0)).unwrap().payload).unwrap();
            assert_eq!((interest.name(), interest.nonce()), (name.as_name(), Some(Nonce(number))));
            assert_eq!(Frames::chunk_of(interest.wire()), number);
            assert_eq!((data.name(), data.content().len()), (name.as_name(), 1024));
        }
    }
}
