//! Numbered packets from templates, so that the load costs less than what it measures.

use cairn_wire::{
    Data, DataBuilder, InterestBuilder, LpFields, LpPacket, NameBuf, Nonce, PitToken,
};

use super::wire::Output;

/// Marks the number's place in a template. Every number takes eight bytes, as this does.
const MARK: u64 = 0xfeed_face_cafe_f00d;
/// The least number that needs eight bytes.
pub(super) const FIRST: u64 = 1 << 32;

fn place_of(mark: &[u8], packet: &[u8]) -> usize {
    packet.windows(mark.len()).position(|bytes| bytes == mark).expect("the template has the mark")
}

#[inline]
fn write_flat(place: &mut [u8], number: u64) {
    place[..4].copy_from_slice(&((number % FLAT_NAMES) as u32).to_be_bytes());
}

fn number_at(packet: &[u8], at: usize) -> Option<u64> {
    packet.get(at..)?.first_chunk().copied().map(u64::from_be_bytes)
}

/// Marks the place of a flat name, of which there are so many.
const FLAT_MARK: u32 = 0xfade_d00d;
const FLAT_NAMES: u64 = 10_000;

/// What a producer needs of an Interest.
pub(super) struct Question {
    header: [u8; 14],
    number: u64,
    token: Option<PitToken>,
}

/// `/bench/video/v=N/seg=<number>`, or `/<first>/<flat>/v=N/seg=<number>`. The content starts with
/// the number too. The signature is that of the template, since no forwarder checks it.
pub(super) struct Packets {
    interest: Vec<u8>,
    interest_number: usize,
    nonce: usize,
    data: Vec<u8>,
    data_numbers: [usize; 2],
    /// In the Interest and in the Data.
    flats: Option<[usize; 2]>,
}

impl Packets {
    pub fn new(payload: usize) -> Self {
        Self::under(NameBuf::default().with_generic(b"bench").with_generic(b"video"), payload)
    }

    /// The MTU that the Data needs, since the load does not fragment.
    pub fn mtu(payload: usize, udp: bool) -> usize {
        const LINK_HEADER: usize = 16;
        Self::new(payload).data.len() + LINK_HEADER + if udp { 28 } else { 0 }
    }

    pub fn with_flat_names(first: &[u8], payload: usize) -> Self {
        let mark = FLAT_MARK.to_be_bytes();
        let this = Self::under(NameBuf::default().with_generic(first).with_generic(&mark), payload);
        Self { flats: Some([&this.interest, &this.data].map(|it| place_of(&mark, it))), ..this }
    }

    fn under(name: NameBuf, payload: usize) -> Self {
        let name = name.with_version(1_800_000_000_000).with_segment(MARK);
        let interest =
            InterestBuilder::new(name.as_name()).nonce(Nonce(u32::MAX)).lifetime_ms(4000).build();
        let content: Vec<_> = (0..payload).map(|at| at as u8).collect();
        let data = DataBuilder::new(name.as_name(), &content).freshness_ms(60_000).build();
        let content = Data::parse(&data).expect("the template is Data").content();
        Self {
            interest_number: place_of(&MARK.to_be_bytes(), &interest),
            nonce: place_of(&[0xff; 4], &interest),
            data_numbers: [place_of(&MARK.to_be_bytes(), &data), place_of(content, &data)],
            flats: None,
            interest,
            data,
        }
    }

    #[inline]
    pub fn interest(&mut self, number: u64, nonce: u32) -> &[u8] {
        self.interest[self.interest_number..][..8].copy_from_slice(&number.to_be_bytes());
        self.interest[self.nonce..][..4].copy_from_slice(&nonce.to_be_bytes());
        self.flats.inspect(|at| write_flat(&mut self.interest[at[0]..], number));
        &self.interest
    }

    #[inline]
    pub fn data(&mut self, number: u64) -> &[u8] {
        for at in self.data_numbers {
            self.data[at..][..8].copy_from_slice(&number.to_be_bytes());
        }
        self.flats.inspect(|at| write_flat(&mut self.data[at[1]..], number));
        &self.data
    }

    #[inline]
    pub fn question(&self, header: &[u8; 14], frame: &[u8]) -> Option<Question> {
        let interest = LpPacket::parse(frame).ok()?;
        let number = number_at(interest.payload, self.interest_number)?;
        Some(Question { header: *header, number, token: interest.fields.pit_token })
    }

    #[inline]
    pub fn reply(&mut self, question: &Question, output: &mut Output) {
        let (data, mut fields) = (self.data(question.number), LpFields::default());
        fields.pit_token = question.token;
        output.reply(question.header, &fields.header(data.len()), data);
    }

    /// Answers an Interest, with its token.
    #[inline]
    pub fn answer(&mut self, header: &[u8; 14], frame: &[u8], output: &mut Output) {
        self.question(header, frame).inspect(|question| self.reply(question, output));
    }

    /// The number of a Data packet, and whether each of its bytes is right.
    #[inline]
    pub fn check(&mut self, frame: &[u8]) -> Option<(u64, bool)> {
        let answer = LpPacket::parse(frame).ok().filter(|answer| answer.fields.nack.is_none())?;
        let number = number_at(answer.payload, self.data_numbers[0])?;
        Some((number, answer.payload == self.data(number)))
    }
}
