//! The XDP program. It redirects each NDN frame to the AF_XDP socket of one worker, and leaves
//! every other frame to the kernel. `scripts/build-ebpf` builds it into `ebpf/cairn-xdp.o`.

#![no_std]
#![no_main]

mod packet;

use aya_ebpf::Global;
use aya_ebpf::bindings::BPF_F_NO_PREALLOC;
use aya_ebpf::bindings::xdp_action::XDP_PASS;
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{HashMap, PerCpuArray, XskMap};
use aya_ebpf::programs::XdpContext;
use cairn_steer::{Flow, Steering, steer};

use crate::packet::Packet;

// The loader sets both constants, and the size of `SOCKETS`.
#[unsafe(no_mangle)]
static STEERING_KEY: Global<u64> = Global::new(0);
#[unsafe(no_mangle)]
static WORKERS: Global<u32> = Global::new(1);

/// One socket for each receive queue and worker, at `queue * WORKERS + worker`.
#[map]
static SOCKETS: XskMap = XskMap::with_max_entries(1, 0);

/// The UDP faces on this interface. An entry takes memory only while it exists.
#[map]
static FLOWS: HashMap<Flow, u8> = HashMap::with_max_entries(1 << 15, BPF_F_NO_PREALLOC);

#[map]
static SCRATCH: PerCpuArray<usize> = PerCpuArray::with_max_entries(1, 0);

#[xdp]
fn cairn_steer(context: XdpContext) -> u32 {
    let steering = Steering { key: STEERING_KEY.load(), workers: WORKERS.load() };
    let packet = SCRATCH.get_ptr_mut(0).map(|scratch| Packet::new(&context, scratch));
    let is_face = |flow: &Flow| FLOWS.get_ptr(flow).is_some();
    let Some(worker) = packet.and_then(|packet| steer(&packet, &steering, is_face)) else {
        return XDP_PASS;
    };
    SOCKETS.redirect(context.rx_queue_index() * steering.workers + worker, 0).unwrap_or(XDP_PASS)
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "license")]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// The verifier refuses a program that could get here.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
