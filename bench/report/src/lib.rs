//! Self-contained HTML pages of results, and the controller's live one. A page loads nothing from
//! elsewhere, and every name in it is escaped.

#![forbid(unsafe_code)]

mod axis;
mod chart;
mod frontier;
mod layout;
mod live;
mod map;
mod page;
mod placement;
mod planning;
mod rates;
mod simulation;

pub use frontier::frontier;
pub use live::serve_live;
pub use planning::{Contender, planning};
pub use rates::rates;
pub use simulation::simulation;
