//! What Linux says of a network interface, and which XDP mode that interface can get.
//!
//! Nothing here loads or attaches a program, so the config and the doctor can ask without the
//! data plane's dependencies.

mod addresses;
mod device;
mod interface;
mod kernel;
#[doc(hidden)]
pub mod layout;
#[doc(hidden)]
pub mod netlink;
mod obstacles;

#[doc(hidden)]
pub use addresses::{Addressed, InterfaceRule};
#[doc(hidden)]
pub use device::{Device, Features, layers_below};
pub use interface::Interface;
#[doc(hidden)]
pub use interface::{Attachment, Ethtool, TagsKept};
#[doc(hidden)]
pub use kernel::{has_multi_buffer, kernel_release, kernel_version, parse_kernel_version};
pub use netlink::Netlink;
pub use obstacles::PortOptions;
#[doc(hidden)]
pub use obstacles::{NO_ZERO_COPY, Obstacle, Prospect, Remedy};
