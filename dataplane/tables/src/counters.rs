//! What workers count, and the shared memory through which the control process reads it.

use std::io;
use std::ops::{Add, Deref, DerefMut, Index, IndexMut};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cairn_wire::tlv::Element;
use cairn_wire::{Kind, LpFields, Name};
use serde::{Deserialize, Serialize};

use crate::memory::SharedWords;
use crate::{FaceId, Samples};

macro_rules! counters {
    ($($variant:ident $name:literal $meaning:literal,)*) => {
        /// One number that each worker keeps.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Counter {
            $(#[doc = $meaning] $variant,)*
        }

        impl Counter {
            /// Every counter.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The name that reports use.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// What it counts.
            pub fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $meaning,)*
                }
            }

            /// Whether it also falls. The meaning of such a counter ends in "now".
            pub fn is_gauge(self) -> bool {
                self.meaning().ends_with(" now.")
            }
        }
    };
}

counters! {
    Packets "packets" "Packets whose name the worker owns.",
    HandedOff "handed_off" "Packets passed on to another worker.",
    Hits "hits" "Interests answered from the store.",
    Misses "misses" "Interests that the store could not answer.",
    Aggregated "aggregated" "Interests that joined one that was pending already.",
    Retransmitted "retransmitted" "Interests sent upstream again.",
    Suppressed "suppressed" "Retransmissions that came too soon to be sent on.",
    Satisfied "satisfied" "PIT entries that Data answered.",
    Expired "expired" "PIT entries that nothing answered.",
    Detours "detours" "Interests sent towards a copy at another router.",
    DetoursFailed "detours_failed" "Detours that ended in a Nack or a timeout.",
    Waited "waited" "Interests for flat names that had to wait for a mobility entry, a link or an embedding.",
    DigestsSent "digests_sent" "Pages of digests sent to peers, relayed ones included.",
    DigestsReceived "digests_received" "Pages of other routers' digests that were taken in.",
    Marked "marked" "Packets that got a congestion mark here.",
    NacksWithheld "nacks_withheld" "Congestion Nacks that were not sent, because their face had had too many.",
    Evicted "evicted" "Packets evicted from the store.",
    StoreFull "store_full" "Packets that the store had no room for.",
    Unindexed "unindexed" "Stored packets that no prefix finds. The index has room for all, so it should be 0.",
    Stored "stored" "Packets in the store now.",
    StoredBytes "stored_bytes" "Bytes in the store now.",
    Pinned "pinned" "Pinned packets in the store now.",
    Pending "pending" "PIT entries now.",
    PendingPlaces "pending_places" "Slots of the PIT that are taken now.",
    Frames "frames" "AF_XDP frames that there are now.",
    FramesFree "frames_free" "AF_XDP frames that are ready to be received into or sent from now.",
    Malformed "drop_malformed" "Frames that are not valid NDN, or have a field that their face may not use.",
    NoFace "drop_no_face" "Frames from or for a face that does not exist.",
    NoRoute "drop_no_route" "Interests for content with nowhere to go.",
    Looped "drop_loop" "Interests whose nonce was seen on another face.",
    HopLimit "drop_hop_limit" "Interests whose HopLimit ran out.",
    Scope "drop_scope" "`/localhost` packets from another host, and forged management Data.",
    Unsolicited "drop_unsolicited" "Data and Nacks that nobody was waiting for.",
    PendingFull "drop_pending_full" "Interests that their face's quota of the PIT had no room for.",
    Displaced "drop_pending_displaced" "Pending Interests that gave way to those of a face that held less.",
    ControlBusy "drop_control_busy" "Interests for the control process beyond their face's turn in its queue.",
    ReceiveFull "drop_receive_full" "Frames that the kernel had no free AF_XDP frame or ring entry for.",
    Socket "drop_socket" "What the kernel dropped at an ordinary socket, for a full buffer or a wrong checksum.",
    DigestsFull "drop_digests_full" "Pages of digests that there was no room for.",
    HandOffFull "drop_hand_off_full" "Packets for a worker whose ring was full.",
    SendFailed "drop_send" "Frames that a full queue or a dead link did not take.",
    LinkLoss "drop_link_loss" "Frames that a shaped face lost by chance.",
    LinkQueue "drop_link_queue" "Frames that a shaped face's queue dropped.",
    LinkFull "drop_link_full" "Frames of shaped faces that a worker had no room to hold back.",
    Reassembly "drop_reassembly" "Fragmented packets that never became whole.",
    FaceRefused "drop_face_refused" "New peers outside `allow`, and new faces beyond a limit, that of file descriptors included.",
    XdpLost "drop_xdp_lost" "Frames that the XDP program redirected, and that never reached a socket.",
    XdpPassed "xdp_passed" "Frames that the XDP program left to the kernel, and that came through a packet socket.",
    SearchesCut "searches_cut" "CanBePrefix Interests that passed the store by, because too many were waiting for it to be sorted.",
    Shed "drop_shed" "Interests that a saturated worker dropped, because nearly all from their face go unanswered.",
    LinkRetransmitted "link_retransmitted" "Frames that a reliable face sent again.",
    LinkDuplicates "link_duplicates" "Frames that came twice on a reliable face.",
    LinkUnprotected "link_unprotected" "Packets that a reliable face sent only once, because it had no room to keep them.",
    LinkUnacknowledged "drop_link_unacknowledged" "Frames that a reliable face gave up on. They may have arrived, and only their Acks been lost.",
    DiskHits "disk_hits" "Those of the hits that were read from the disk.",
    DiskStored "disk_stored" "Packets on the disk now.",
    DiskBytes "disk_bytes" "Bytes in the disk tier's files now.",
    DiskIndexBytes "disk_index_bytes" "Bytes of memory that the disk's index takes now.",
    DiskWritten "disk_written_bytes" "Bytes written to the disk.",
    DiskUnwritten "disk_unwritten" "Packets that were not written, because the disk was full, failing or behind.",
    DiskLimited "disk_limited" "Packets that were not written, because of `disk_bytes_per_day`.",
    DiskLate "disk_late" "Interests that passed the disk by, because it was slow or had too many to answer.",
    DiskErrors "disk_errors" "Reads and writes of the disk that failed.",
    DiskDamaged "disk_damaged" "Damaged records and stretches of files that were found on the disk.",
    DiskLoading "disk_loading" "1 if the disk's index is being rebuilt now.",
    DiskFault "disk_fault" "The number of the error that keeps the disk from being used, or 0 if there is none now.",
    ServedClients "served_clients" "Data of content sent to faces that are not peers.",
    ServedPeers "served_peers" "Data of content sent to peers, except for their fills.",
    FetchedOrigins "fetched_origins" "Data of content that came for a client from a face that is not a peer.",
    FetchedPeers "fetched_peers" "Data of content that came for a client from a peer.",
    Filled "filled" "Data that came only to fill this router's store.",
    FilledOrigins "filled_origins" "Data that came from a face that is not a peer, only to fill a store here or downstream.",
    FlatUnknown "flat_unknown" "Interests for flat names that nobody has registered. `cairn get` tries one for each object.",
    ControlUnrouted "control_unrouted" "Routers' own Interests that had no route yet, or no longer.",
}

/// One worker's counters, in its own memory.
#[derive(Clone, Debug)]
pub struct Counters([u64; Counter::ALL.len()]);

impl Default for Counters {
    fn default() -> Self {
        Self([0; Counter::ALL.len()])
    }
}

impl Index<Counter> for Counters {
    type Output = u64;

    #[inline]
    fn index(&self, counter: Counter) -> &u64 {
        &self.0[counter as usize]
    }
}

impl IndexMut<Counter> for Counters {
    #[inline]
    fn index_mut(&mut self, counter: Counter) -> &mut u64 {
        &mut self.0[counter as usize]
    }
}

/// Packets of each kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counts {
    /// Interests.
    pub interests: u64,
    /// Data packets.
    pub data: u64,
    /// Nacks.
    pub nacks: u64,
    /// The bytes of all three, without link headers.
    pub bytes: u64,
}

impl Counts {
    fn zip(self, other: Self, join: fn(u64, u64) -> u64) -> Self {
        Self {
            interests: join(self.interests, other.interests),
            data: join(self.data, other.data),
            nacks: join(self.nacks, other.nacks),
            bytes: join(self.bytes, other.bytes),
        }
    }

    /// Those beyond `earlier`.
    #[must_use]
    pub fn since(self, earlier: Self) -> Self {
        self.zip(earlier, u64::saturating_sub)
    }
}

impl Add for Counts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, u64::saturating_add)
    }
}

/// What crossed a face in one direction. It reads as the [`Counts`] of all packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    #[serde(flatten)]
    all: Counts,
    /// The part that routers and controllers sent each other, digests included.
    #[serde(default)]
    pub control: Counts,
}

impl Deref for Traffic {
    type Target = Counts;

    fn deref(&self) -> &Counts {
        &self.all
    }
}

impl DerefMut for Traffic {
    fn deref_mut(&mut self) -> &mut Counts {
        &mut self.all
    }
}

impl Traffic {
    /// All but the control traffic.
    pub fn content(&self) -> Counts {
        self.all.since(self.control)
    }

    /// What has crossed since `earlier`.
    #[must_use]
    pub fn since(self, earlier: Self) -> Self {
        Self { all: self.all.since(earlier.all), control: self.control.since(earlier.control) }
    }
}

/// For each face, a cache line for content and one for control traffic: four words received, and
/// four sent.
const FACE_WORDS: usize = 16;
const CONTROL: usize = 8;
const SENT: usize = 4;
const BYTES: usize = 3;
const WORKER_WORDS: usize = Counter::ALL.len().next_multiple_of(16);

/// The counters of all workers. Each word has one writer, so no update needs a locked instruction.
#[derive(Debug)]
pub struct SharedCounters {
    words: SharedWords,
    stride: usize,
    samples: Arc<Samples>,
}

impl SharedCounters {
    /// Make these before the processes that share them are forked. After the workers' counters
    /// comes one more set, for the data plane's main thread.
    pub fn new(workers: usize, face_slots: usize) -> io::Result<Self> {
        let stride = WORKER_WORDS + face_slots * FACE_WORDS;
        let samples = Arc::new(Samples::new(workers)?);
        Ok(Self { words: SharedWords::new((workers + 1) * stride)?, stride, samples })
    }

    /// The rings that go with them.
    #[doc(hidden)]
    pub fn samples(&self) -> &Arc<Samples> {
        &self.samples
    }

    /// How many faces there is room for.
    pub fn face_slots(&self) -> usize {
        (self.stride - WORKER_WORDS) / FACE_WORDS
    }

    fn of(&self, worker: usize) -> &[AtomicU64] {
        &self.words[worker * self.stride..][..self.stride]
    }

    /// Sets everything to zero, while no worker runs.
    pub fn reset(&self) {
        self.words.iter().for_each(|word| word.store(0, Relaxed));
    }

    /// Shows others the sum of a worker's two sets of counters: its engine's and its own.
    #[inline]
    pub fn publish(&self, worker: usize, parts: [&Counters; 2]) {
        for (word, (a, b)) in self.of(worker).iter().zip(parts[0].0.iter().zip(&parts[1].0)) {
            word.store(a + b, Relaxed);
        }
    }

    /// One worker's count.
    pub fn get(&self, worker: usize, counter: Counter) -> u64 {
        self.of(worker)[counter as usize].load(Relaxed)
    }

    /// The sum over all workers.
    pub fn total(&self, counter: Counter) -> u64 {
        self.sum(counter as usize)
    }

    fn sum(&self, word: usize) -> u64 {
        self.words
            .chunks(self.stride)
            .filter_map(|worker| worker.get(word))
            .map(|word| word.load(Relaxed))
            .sum()
    }

    /// The face counters that `worker` alone writes.
    pub fn faces(&self, worker: usize) -> FaceCounters<'_> {
        FaceCounters(&self.of(worker)[WORKER_WORDS..])
    }

    /// What a face has received and sent, over all workers.
    pub fn traffic(&self, face: FaceId) -> [Traffic; 2] {
        let counts = |first: usize| {
            let sum = |word| self.sum(WORKER_WORDS + face.slot() * FACE_WORDS + first + word);
            let [interests, data, nacks] =
                [Kind::Interest, Kind::Data, Kind::Nack].map(|kind| sum(kind as usize));
            Counts { interests, data, nacks, bytes: sum(BYTES) }
        };
        [0, SENT].map(|direction| {
            let control = counts(CONTROL + direction);
            Traffic { all: counts(direction) + control, control }
        })
    }
}

/// See [`SharedCounters::faces`].
#[derive(Clone, Copy, Debug)]
pub struct FaceCounters<'a>(&'a [AtomicU64]);

impl FaceCounters<'_> {
    /// Counts a packet that came in.
    #[inline]
    pub fn received(&self, face: FaceId, fields: &LpFields, packet: &[u8]) {
        self.count(face.slot() * FACE_WORDS, Kind::of(fields, packet), packet);
    }

    /// Counts a packet that went out.
    #[inline]
    pub fn sent(&self, face: FaceId, fields: &LpFields, packet: &[u8]) {
        self.count(face.slot() * FACE_WORDS + SENT, Kind::of(fields, packet), packet);
    }

    /// The Data of content that has gone out on a face's slot.
    #[doc(hidden)]
    #[inline]
    pub fn data_sent(&self, face: FaceId) -> u64 {
        let word = self.0.get(face.slot() * FACE_WORDS + SENT + Kind::Data as usize);
        word.map_or(0, |word| word.load(Relaxed))
    }

    /// [`Self::received`] or [`Self::sent`], for a packet that is no Nack.
    #[doc(hidden)]
    #[inline(always)]
    pub fn count_common(&self, face: FaceId, is_sent: bool, packet: &[u8]) {
        let first = face.slot() * FACE_WORDS + if is_sent { SENT } else { 0 };
        self.count(first, Kind::of(&LpFields::default(), packet), packet);
    }

    #[inline(always)]
    fn count(&self, first: usize, kind: Kind, packet: &[u8]) {
        let first = first + if may_be_control(packet) && is_control(packet) { CONTROL } else { 0 };
        let Some(words) = self.0.get(first..=first + BYTES) else { return };
        for (word, amount) in [(&words[kind as usize], 1), (&words[BYTES], packet.len() as u64)] {
            word.store(word.load(Relaxed) + amount, Relaxed);
        }
    }
}

/// Spares content the parsing of its name. Control names begin with `cairn` or `localhop`.
#[inline(always)]
fn may_be_control(packet: &[u8]) -> bool {
    match *packet {
        [_, 0..=252, _, 0..=252, _, len, first, ..]
        | [_, 253, _, _, _, 0..=252, _, len, first, ..] => {
            matches!((len, first), (5, b'c') | (8, b'l'))
        }
        _ => true,
    }
}

/// Of a packet that has not been checked.
#[inline(never)]
fn is_control(packet: &[u8]) -> bool {
    let name = Element::parse(packet).and_then(|outer| Element::parse(outer.value));
    name.and_then(|name| Name::parse(name.value)).is_ok_and(Name::is_control)
}
