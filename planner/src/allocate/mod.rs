//! Places demands on nodes.
//!
//! The search starts from the previous plan. Each step acts only where a rule is broken, and the
//! steps repeat until none acts. So a finished plan, planned again, stays as it is.

mod balance;
mod board;
mod choose;
mod fill;
mod output;
mod room;
mod setup;
mod shelves;
mod spread;
mod zones;

use crate::base::error::PlanError;
use crate::model::demand::Demand;
use crate::model::plan::{Node, Plan};
use balance::Movable;

/// Searches settle in two or three rounds; this bounds the ones that would not.
const MAX_ROUNDS: usize = 24;

/// How even [`allocate`] keeps the nodes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AllocateOptions {
    /// How far a node's fill may be from the mean, as a part of the mean, before splits move.
    pub tolerance: f64,
    /// Moves splits only off nodes that are too full, and only until they no longer are. A node
    /// that joins then gets less than its share, or nothing, until new splits arrive.
    pub least_moves: bool,
}

impl Default for AllocateOptions {
    fn default() -> Self {
        Self {
            tolerance: 0.05,
            least_moves: false,
        }
    }
}

/// Makes the plan that follows `previous`, with the next cache version and the same layout version.
///
/// In order of precedence, it never exceeds a capacity; serves explicit rules before heat rules,
/// higher priorities first, and first replicas before second ones; puts replicas on different
/// nodes, and in different zones where those have room; fills nodes in proportion to capacity;
/// spreads each table and its heat; and leaves splits where they are.
///
/// The order of `demands` and `nodes` does not matter. With too few nodes, or none, the rest is
/// left out. It fails on a repeated node or split.
pub fn allocate(
    demands: &[Demand],
    nodes: &[Node],
    previous: &Plan,
    options: &AllocateOptions,
) -> Result<Plan, PlanError> {
    if !(options.tolerance > 0.0 && options.tolerance <= 1.0) {
        return Err(PlanError::field(
            "tolerance",
            "must be above 0 and at most 1",
        ));
    }
    let (demands, nodes) = setup::in_order(demands, nodes)?;
    let mut board = setup::board(&demands, &nodes);
    setup::adopt(&mut board, &demands, &nodes, previous);

    for round in 1.. {
        let mut changed = zones::separate_zones(&mut board, options);
        changed |= fill::fill(&mut board, &demands, options);
        if round == MAX_ROUNDS {
            break;
        }
        changed |= room::gather_room(&mut board, options);
        changed |= balance::balance(&mut board, Movable::Unbuilt, options);
        changed |= balance::balance(&mut board, Movable::Any, options);
        changed |= spread::spread(&mut board, options);
        if !changed {
            break;
        }
    }
    Ok(output::plan(&board, &demands, nodes, previous))
}
