//! The XDP program. It redirects each NDN frame to the AF_XDP socket of one worker, and leaves
//! every other frame to the kernel. `scripts/build-ebpf` builds it into `ebpf/cairn-xdp.o`.

#![no_std]
#![no_main]

mod packet;

use aya_ebpf::Global;
use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use aya_ebpf::bindings::{BPF_F_MMAPABLE, BPF_F_NO_PREALLOC};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{Array, HashMap, PerCpuArray, XskMap};
use aya_ebpf::programs::XdpContext;
use cairn_steer::maps::{Filter, Tally};
use cairn_steer::{Bytes, Flow, Steering, steer};

use crate::packet::Packet;

// The loader sets both constants, and the sizes of `SOCKETS` and `TALLIES`.
#[unsafe(no_mangle)]
static STEERING_KEY: Global<u64> = Global::new(0);
#[unsafe(no_mangle)]
static WORKERS: Global<u32> = Global::new(1);

/// One socket for each receive queue and worker, at `queue * WORKERS + worker`.
#[map]
static SOCKETS: XskMap = XskMap::with_max_entries(1, 0);

/// One for each socket.
#[map]
static TALLIES: Array<Tally> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
static FILTER: Array<Filter> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// The UDP faces on this interface. An entry takes memory only while it exists.
#[map]
static FLOWS: HashMap<Flow, u8> = HashMap::with_max_entries(1 << 15, BPF_F_NO_PREALLOC);

#[map]
static SCRATCH: PerCpuArray<usize> = PerCpuArray::with_max_entries(1, 0);

#[xdp]
fn cairn_steer(context: XdpContext) -> u32 {
    redirect(&context).unwrap_or(XDP_PASS)
}

/// The same for frames that span several buffers. It reads only the first.
#[xdp(frags)]
fn cairn_steer_mb(context: XdpContext) -> u32 {
    redirect(&context).unwrap_or(XDP_PASS)
}

#[inline(always)]
fn redirect(context: &XdpContext) -> Option<u32> {
    let steering = Steering { key: STEERING_KEY.load(), workers: WORKERS.load() };
    let packet = Packet::new(context, SCRATCH.get_ptr_mut(0)?);
    let worker = steer(&packet, &steering, |flow: &Flow| FLOWS.get_ptr(flow).is_some())?;
    let socket = packet.forget(worker as usize) as u32;
    let socket = context.rx_queue_index() * steering.workers + socket;
    if FILTER.get(0)?.leaves(&packet) {
        return None;
    }
    let action = SOCKETS.redirect(socket, 0).ok()?;
    // SAFETY: the entry is in a map that outlives this run. One CPU at a time serves a queue,
    // except on a device like a bridge, where a race can only lose a count.
    let tally = unsafe { &mut *TALLIES.get_ptr_mut(socket)? };
    Some(if tally.admit() { action } else { XDP_DROP })
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "license")]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// The verifier refuses a program that could get here.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
