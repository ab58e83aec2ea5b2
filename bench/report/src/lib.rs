//! Self-contained HTML pages of results. A page loads nothing from elsewhere, and every
//! name in it is escaped.

#![forbid(unsafe_code)]

mod axis;
mod chart;
mod frontier;
mod map;
mod page;
mod placement;
mod planning;
mod rates;
mod simulation;

pub use cairn_controller::serve_page as serve_live;
pub use frontier::frontier;
pub use planning::{Contender, planning};
pub use rates::rates;
pub use simulation::simulation;
