//! The `cairn` binary on real kernel drivers, in QEMU guests, with traffic from outside them.
//!
//! One short case runs with the other tests, and `scripts/test-drivers` runs them all. Emulation
//! shows whether a driver works, never how fast.

mod bed;
mod cases;
mod guest;
mod image;

use bed::{Bed, Machine};
use guest::Nic;

#[test]
fn igb_carries_every_size_in_zero_copy_beside_the_hosts_own_traffic() {
    cases::short(Bed::new(Machine { kernel: "6.18", nic: Nic::Igb }));
}

/// A module for each machine, with a test for each case.
macro_rules! suite {
    ($($module:ident: $kernel:literal, $nic:expr, [$($case:ident),*];)*) => {$(
        mod $module {
            use super::*;
            $(
                #[test]
                #[ignore = "slow: scripts/test-drivers runs it"]
                fn $case() {
                    cases::$case(Bed::new(Machine { kernel: $kernel, nic: $nic }));
                }
            )*
        }
    )*};
}

const ONE_QUEUE: Nic = Nic::Virtio { queues: 1 };
/// One for each CPU, as clouds give.
const TWO_QUEUES: Nic = Nic::Virtio { queues: 2 };
const FOUR_QUEUES: Nic = Nic::Virtio { queues: 4 };

suite! {
    igb_5_10: "5.10", Nic::Igb, [plain, changes, bond_bridge_and_vlan, locked_memory];
    igb_6_1: "6.1", Nic::Igb, [plain, changes, bond_bridge_and_vlan];
    igb_6_18: "6.18", Nic::Igb, [plain, changes, bond_bridge_and_vlan, ipsec, large_file];
    virtio_5_10: "5.10", FOUR_QUEUES, [plain, changes, bond_bridge_and_vlan];
    virtio_6_1: "6.1", FOUR_QUEUES, [plain, changes, bond_bridge_and_vlan];
    virtio_6_18: "6.18", FOUR_QUEUES, [plain, changes, bond_bridge_and_vlan];
    virtio_two_queues_6_18: "6.18", TWO_QUEUES, [plain, changes, bond_bridge_and_vlan];
    virtio_one_queue_5_10: "5.10", ONE_QUEUE, [plain];
    virtio_one_queue_6_1: "6.1", ONE_QUEUE, [plain];
    virtio_one_queue_6_18: "6.18", ONE_QUEUE, [plain, many_starts];
}
