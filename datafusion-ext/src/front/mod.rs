//! The public handles. They put the layers together, and hold no logic of their own.

mod hangar;
mod install;
mod session;

pub use hangar::{Hangar, HangarBuilder};
pub use session::Session;
