//! Operators that take the place of DataFusion's for the common types, once a plan is complete.
//!
//! Each is an [`Algorithm`](node::Algorithm) inside the one plan node, [`AcceleratedExec`]. They are put in by the
//! process that runs the plan, so none has to be sent to a worker.

mod aggregate;
mod claim;
mod formula;
mod join;
mod memo;
mod narrow;
mod node;
mod projection;
mod shared;
mod window;

pub(crate) use self::aggregate::{Aggregation, Grouping};
pub(crate) use self::join::Join;
pub(crate) use self::narrow::narrowed;
pub(crate) use self::node::AcceleratedExec;
pub(crate) use self::projection::Projection;
pub(crate) use self::shared::SharedRows;
pub(crate) use self::window::Window;
