//! What the planner reasons about: tables, layouts, workloads, demands and plans.

pub(crate) mod demand;
pub(crate) mod diff;
pub(crate) mod layout;
pub(crate) mod measured;
pub(crate) mod names;
pub(crate) mod patterns;
pub(crate) mod plan;
pub(crate) mod table;
pub(crate) mod workload;
