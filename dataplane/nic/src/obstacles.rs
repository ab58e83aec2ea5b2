//! What is known, before anything is attached, to keep an interface from a mode.

use cairn_tables::link::IoMode;

use crate::Interface;
use crate::kernel::has_multi_buffer;
use crate::layout::{Layout, MAX_COPY_MTU, MAX_ZERO_COPY_MTU, Needs};

/// Without multi-buffer, a driver's XDP keeps a frame in one page, with 590 bytes of its own.
const MAX_NATIVE_MTU: usize = 3506;
/// Intel's drivers use three quarters of the page.
const MAX_IGB_MTU: usize = 3046;
/// A veth takes each frame at once. A NIC gets as long a queue as the kernel would give it.
const VETH_SEND_QUEUE: u32 = 256;
const NIC_SEND_QUEUE: u32 = 1024;

/// The reason for a driver that can only copy.
pub const NO_ZERO_COPY: &str = "the driver has no zero-copy";

/// Why an interface cannot have a mode.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Obstacle {
    /// The fastest mode that it does not rule out.
    pub leaves: IoMode,
    /// What it is.
    pub why: String,
    /// What removes it, if a setting does.
    pub remedy: Option<Remedy>,
}

/// A setting that would allow a faster mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    /// An MTU of at most this.
    Mtu(usize),
    /// So many queues.
    Queues(u32),
}

/// How to use interfaces.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PortOptions {
    /// The first mode to try.
    pub fastest: IoMode,
    /// Frames for each receive queue: a power of two.
    pub frames: u32,
    /// Workers run the driver themselves, and do not wait for its interrupts.
    pub busy_poll: bool,
}

impl Default for PortOptions {
    fn default() -> Self {
        Self { fastest: IoMode::XdpZerocopy, frames: 4096, busy_poll: false }
    }
}

impl PortOptions {
    fn prospect(self, interface: &Interface, workers: u32) -> Prospect<'_> {
        Prospect { interface, options: self, workers, multi_buffer: has_multi_buffer() }
    }

    /// The memory that AF_XDP locks for an interface, or `None` if its MTU rules XDP out.
    pub fn locked_bytes(&self, interface: &Interface, workers: u32) -> Option<u64> {
        let options = Self { fastest: self.fastest.min(IoMode::XdpGeneric), ..*self };
        let prospect = options.prospect(interface, workers);
        let mode = prospect.forecast().last().map_or(options.fastest, |last| last.leaves);
        (mode != IoMode::Socket).then(|| prospect.layout(mode).bytes(interface.queues, workers))
    }

    /// What is expected to keep an interface from the fastest modes, without trying any.
    #[doc(hidden)]
    pub fn forecast(&self, interface: &Interface, workers: u32) -> Vec<Obstacle> {
        self.prospect(interface, workers).forecast()
    }
}

/// An interface, and how a router would like to use it.
#[derive(Clone, Copy)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Prospect<'a> {
    pub interface: &'a Interface,
    pub options: PortOptions,
    pub workers: u32,
    /// See [`has_multi_buffer`].
    pub multi_buffer: bool,
}

fn obstacle(leaves: IoMode, why: impl Into<String>, remedy: Option<Remedy>) -> Option<Obstacle> {
    Some(Obstacle { leaves, why: why.into(), remedy })
}

impl Prospect<'_> {
    /// The frames and rings that a mode would take.
    pub fn layout(&self, mode: IoMode) -> Layout {
        let device = &self.interface.device;
        Layout::new(Needs {
            zero_copy: mode == IoMode::XdpZerocopy,
            mtu: self.interface.mtu,
            workers: self.workers,
            frames: self.options.frames,
            // A driver that does not tell is taken to have rings of a usual length.
            device_rings: device.rings.map(|len| if len == 0 { 1024 } else { len }),
            send_queue: if device.driver == "veth" { VETH_SEND_QUEUE } else { NIC_SEND_QUEUE },
        })
    }

    /// What makes it useless to try a mode, or worse than useless: the kernel would accept it, and
    /// then lose frames.
    pub fn known(&self, mode: IoMode) -> Option<Obstacle> {
        let mtu = self.interface.mtu;
        if mode < IoMode::Socket && mtu > MAX_COPY_MTU && !self.multi_buffer {
            let why = format!("XDP takes an MTU up to {MAX_COPY_MTU} before Linux 6.6, not {mtu}");
            return obstacle(IoMode::Socket, why, Some(Remedy::Mtu(MAX_COPY_MTU)));
        }
        let native = (mode < IoMode::XdpGeneric).then(|| self.against_native()).flatten();
        native.or_else(|| (mode < IoMode::XdpNative).then(|| self.against_zero_copy()).flatten())
    }

    fn against_native(&self) -> Option<Obstacle> {
        let Interface { device, queues, .. } = self.interface;
        let drops_redirects = device.features.is_some_and(|it| it.runs_programs && !it.redirects);
        let why = match &*device.driver {
            "bonding" | "hv_netvsc" => {
                "the driver runs XDP on the device below, whose frames AF_XDP then refuses"
            }
            _ if device.is_stacked => "it lies on other devices, and has no XDP of its own",
            driver if driver == "ixgbevf" || drops_redirects => {
                "the driver drops what XDP redirects"
            }
            "ena" if 2 * queues > device.most_queues => {
                let half = device.most_queues / 2;
                let why =
                    format!("the driver takes XDP only with half of its queues, which is {half}");
                return obstacle(
                    IoMode::XdpGeneric,
                    why,
                    (half > 0).then_some(Remedy::Queues(half)),
                );
            }
            _ => return None,
        };
        obstacle(IoMode::XdpGeneric, why, None)
    }

    fn against_zero_copy(&self) -> Option<Obstacle> {
        let device = &self.interface.device;
        if device.features.map_or(device.driver == "veth", |it| !it.zero_copy) {
            return obstacle(IoMode::XdpNative, NO_ZERO_COPY, None);
        }
        // Before Linux 6.3, where a driver declares nothing, virtio-net has no zero-copy at all.
        if device.adds_queues && device.features.is_some() {
            // If the program goes before the sockets do, as it may when a router is killed,
            // virtio-net goes on using the freed frames of those queues.
            let why = "zero-copy is not safe on the queues that the driver adds for XDP";
            return obstacle(IoMode::XdpNative, why, Some(Remedy::Queues(device.most_queues)));
        }
        let chain = self.layout(IoMode::XdpZerocopy).chain;
        let longest =
            device.features.filter(|_| self.multi_buffer).map_or(1, |it| it.zero_copy_chain);
        let why = if chain > longest.max(1) {
            format!("zero-copy takes an MTU up to {MAX_ZERO_COPY_MTU} here")
        } else if chain > 1 && self.workers > device.send_queues {
            // Most kernels mix up the frames of several sockets' packets on one queue.
            "zero-copy needs a queue for each worker at this MTU".into()
        } else {
            return None;
        };
        obstacle(IoMode::XdpNative, why, Some(Remedy::Mtu(MAX_ZERO_COPY_MTU)))
    }

    /// What a driver is expected to refuse. A router tries all the same.
    fn expected(&self, mode: IoMode) -> Option<Obstacle> {
        let Interface { device, mtu, .. } = self.interface;
        let most = if device.driver == "igb" { MAX_IGB_MTU } else { MAX_NATIVE_MTU };
        let spans_buffers = self.multi_buffer && device.features.is_some_and(|it| it.multi_buffer);
        if mode >= IoMode::XdpGeneric {
            None
        } else if device.features.is_some_and(|it| !it.runs_programs) {
            obstacle(IoMode::XdpGeneric, "the driver has no XDP", None)
        } else if *mtu > most && !spans_buffers {
            let why = format!("the driver's XDP takes an MTU up to {most}");
            obstacle(IoMode::XdpGeneric, why, Some(Remedy::Mtu(most)))
        } else if mode == IoMode::XdpZerocopy && device.features.is_none() {
            obstacle(IoMode::XdpNative, "before Linux 6.3 a driver does not say", None)
        } else {
            None
        }
    }

    /// What is expected to stand in the way, from the fastest mode down.
    pub fn forecast(&self) -> Vec<Obstacle> {
        let of = |mode| self.known(mode).or_else(|| self.expected(mode));
        std::iter::successors(of(self.options.fastest), |last| of(last.leaves)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::device::Features;

    /// The drivers that cannot be emulated, with what their source declares.
    #[test]
    fn each_driver_is_kept_from_the_modes_that_lose_its_frames() {
        use IoMode::{Socket, XdpGeneric, XdpNative, XdpZerocopy};
        let basic = Features { runs_programs: true, zero_copy_chain: 1, ..Features::default() };
        let native = Features { redirects: true, ..basic };
        let one_frame = Features { zero_copy: true, ..native };
        let chained = Features { multi_buffer: true, zero_copy_chain: 8, ..one_frame };
        let shorter = Some(Remedy::Mtu(3030));
        for (driver, features, [mtu, queues, workers], multi_buffer, mode, remedy) in [
            ("ixgbevf", None, [1500, 2, 1], false, XdpGeneric, None),
            ("other", Some(basic), [1500, 2, 1], true, XdpGeneric, None),
            ("hv_netvsc", Some(native), [1500, 4, 1], true, XdpGeneric, None),
            (
                "ena",
                Some(Features::default()),
                [1500, 8, 1],
                true,
                XdpGeneric,
                Some(Remedy::Queues(4)),
            ),
            ("ena", Some(native), [1500, 4, 1], true, XdpNative, None),
            ("ena", Some(native), [9001, 4, 1], true, XdpGeneric, Some(Remedy::Mtu(3506))),
            ("ixgbe", Some(one_frame), [3030, 8, 1], true, XdpZerocopy, None),
            ("ixgbe", Some(one_frame), [3031, 8, 1], true, XdpNative, shorter),
            ("ice", Some(chained), [9000, 8, 8], true, XdpZerocopy, None),
            ("ice", Some(chained), [9000, 2, 3], true, XdpNative, shorter),
            ("ice", Some(chained), [3400, 8, 1], false, XdpNative, shorter),
            ("ice", Some(chained), [9000, 8, 1], false, Socket, Some(Remedy::Mtu(3822))),
        ] {
            let mut interface = Interface::find("lo").unwrap();
            (interface.mtu, interface.queues) = (mtu as usize, queues);
            let device = &mut interface.device;
            (device.driver, device.features) = (driver.into(), features);
            (device.send_queues, device.most_queues) = (queues, 8);
            let options = PortOptions::default();
            let last =
                Prospect { interface: &interface, options, workers, multi_buffer }.forecast().pop();
            let got = last.map_or((XdpZerocopy, None), |it| (it.leaves, it.remedy));
            assert_eq!(got, (mode, remedy), "{driver} at {mtu}");
        }
    }
}
