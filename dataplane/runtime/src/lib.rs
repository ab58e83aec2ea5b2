//! The data plane: interfaces, sockets, and the pinned workers that drive the engines.
//!
//! A privileged process opens each [`Port`] and binds the [`Listeners`]. An unprivileged one then
//! runs the [`Dataplane`]. Its main thread, the face manager, makes and ends faces and swaps tables
//! in. Workers only read what it publishes, and never wait for it or for each other.

mod dataplane;
mod face_manager;
mod face_table;
mod faces;
#[doc(hidden)]
pub mod handover;
mod ipsec;
mod kernel;
mod listeners;
mod listing;
mod message_ring;
mod port;
mod storage;
mod transport;
mod udp;
mod worker;

pub use cairn_nic::{Interface, Netlink, PortOptions};
pub use cairn_tables::FaceLimits;
pub use dataplane::Dataplane;
#[doc(hidden)]
pub use dataplane::Inheritance;
#[doc(hidden)]
pub use face_manager::Groups;
pub use kernel::PacketSocket;
pub use kernel::xsk::{Receiver, Sender};
pub use listeners::{Listeners, bind_tcp, bind_udp};
pub use port::{Port, PortError, PortSockets, WorkerSockets};
#[doc(hidden)]
pub use storage::{DiskSettings, Storage};
#[doc(hidden)]
pub use transport::memif;
#[doc(hidden)]
pub use transport::websocket::{Progress, Tunnel};
pub use udp::UdpFlow;
