//! Labs that stay up between commands.
//!
//! One process, the [`Host`], owns a lab and holds the lock on its folder. Commands find the folder
//! by the lab's name, and talk to the host through a socket in it: one line of JSON each way.

mod host;
mod requests;
mod site;
mod status;

pub use host::Host;
pub use requests::{Door, LinkChange, Load, Loaded, Subject};
pub use site::Site;
pub use status::{ControllerReport, LabReport, LinkReport, RouterReport};
