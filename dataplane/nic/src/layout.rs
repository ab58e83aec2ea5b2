//! How many frames a queue has, and how large they are.

use cairn_wire::ethernet::MAX_HEADER;

/// The kernel keeps this much in front of a received packet.
const HEADROOM: usize = 256;
const SMALL_FRAME: usize = 2048;
const LARGE_FRAME: usize = 4096;
/// What fits one frame when the kernel copies.
pub const MAX_COPY_MTU: usize = LARGE_FRAME - HEADROOM - MAX_HEADER;
/// Intel's NICs use only whole KiB of a frame, and cut a longer packet into pieces without a word.
const ZERO_COPY_BUFFER: usize = (LARGE_FRAME - HEADROOM) / 1024 * 1024;
/// Two tags and a checksum, and the time stamp that a NIC may put in front.
const ZERO_COPY_OVERHEAD: usize = MAX_HEADER + 8 + 16;
/// What fits one frame when the NIC writes it.
pub const MAX_ZERO_COPY_MTU: usize = ZERO_COPY_BUFFER - ZERO_COPY_OVERHEAD;
/// A driver takes this many packets from the NIC before it shows any of them to the sockets.
pub const DRIVER_BATCH: u32 = 64;

/// What the sizes follow from.
#[derive(Clone, Copy, Debug)]
pub struct Needs {
    pub zero_copy: bool,
    pub mtu: usize,
    pub workers: u32,
    /// The received frames that the workers may hold between them: a power of two.
    pub frames: u32,
    /// The entries of the NIC's own receive ring and send ring.
    pub device_rings: [u32; 2],
    /// The frames that a worker may queue for a link that is busy.
    pub send_queue: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub zero_copy: bool,
    pub frame_len: usize,
    /// The most frames that one packet takes. Above one, the sockets are multi-buffer.
    pub chain: u32,
    pub receive_frames: u32,
    /// The received frames that one worker may hold, so that its stall leaves others theirs.
    pub quota: u32,
    pub receive_ring: u32,
    /// For each sender.
    pub send_frames: u32,
    /// A sender with fewer free frames than this has a long queue.
    pub low_water: u32,
}

impl Layout {
    pub fn new(needs: Needs) -> Self {
        let Needs { zero_copy, mtu, workers, frames, device_rings, send_queue } = needs;
        let quota = (frames / workers.next_power_of_two()).max(64);
        let copying = Self {
            zero_copy,
            frame_len: match HEADROOM + MAX_HEADER + mtu {
                ..=SMALL_FRAME => SMALL_FRAME,
                _ => LARGE_FRAME,
            },
            chain: (MAX_HEADER + mtu).div_ceil(LARGE_FRAME - HEADROOM) as u32,
            receive_frames: frames,
            quota,
            // The kernel drops a packet at a full ring, and nothing else comes of it.
            receive_ring: quota,
            send_frames: send_queue,
            low_water: send_queue / 4,
        };
        if !zero_copy {
            return copying;
        }
        // A full ring, or an empty fill ring, would stop the whole queue and the host's own traffic
        // in it. So the XDP program drops at the quota, and there is room beyond that for a batch
        // that is under way, and for the frames that wait in the NIC.
        let chain = (ZERO_COPY_OVERHEAD + mtu).div_ceil(ZERO_COPY_BUFFER) as u32;
        let most_held = quota + DRIVER_BATCH * chain;
        Self {
            frame_len: LARGE_FRAME,
            chain,
            receive_frames: workers * most_held + device_rings[0],
            receive_ring: most_held.next_power_of_two(),
            // idpf gives sent frames back only once its own ring is nearly full.
            send_frames: send_queue + device_rings[1],
            ..copying
        }
    }

    pub fn is_multi_buffer(&self) -> bool {
        self.chain > 1
    }

    pub fn bytes(&self, queues: u32, senders: u32) -> u64 {
        let receive = u64::from(queues) * u64::from(self.receive_frames);
        (receive + u64::from(senders * self.send_frames)) * self.frame_len as u64
    }

    pub fn address(&self, frame: u32) -> u64 {
        u64::from(frame) * self.frame_len as u64
    }
}
