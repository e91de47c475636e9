//! Decides what the Hangar cache holds, and where. Every function is pure and deterministic.
//!
//! 1. [`TableSizes`] describes a table's splits, with the cached size of each chunk.
//! 2. [`optimize`] adds rules for what a [`Workload`] reads most to the explicit [`Layouts`].
//! 3. [`demands`] applies the layouts to the splits.
//! 4. [`allocate`] places the result on nodes, moving as little of the previous [`Plan`] as it can.
//!
//! ```
//! use hangar_planner::*;
//!
//! let split = SplitSizes { rows: 1000, cached: vec![400, 600], origin: vec![300, 500] };
//! let file = FileSizes::new("s3://lake/events/0.parquet", "v1", vec![split; 4]);
//! let table = TableSizes::new("events", ["id", "text"], vec![file]);
//! let layouts = Layouts::from([("events".into(), Layout::from(vec![Rule::default()]))]);
//! let nodes = [Node::new("a", 4096), Node::new("b", 4096)];
//!
//! let wanted = demands(&layouts, &[table], &Workload::default());
//! let plan = allocate(&wanted, &nodes, &Plan::default(), &AllocateOptions::default())?;
//! assert_eq!(plan.on_node(&nodes[0].id).count(), 2);
//! # Ok::<(), PlanError>(())
//! ```

// The layers, lowest first. Each uses only those before it.
mod base;

mod model;

mod allocate;
#[cfg(feature = "footers")]
mod estimate;
mod files;
mod optimize;

pub use allocate::{AllocateOptions, allocate};
pub use base::error::PlanError;
pub use base::ids::{CacheVersion, LayoutVersion, NodeId};
pub use base::size::{format_size, parse_size};
pub use files::{
    LayoutContext, PAGE_BYTES, check_zones, decode_page, encode_pages, parse_layouts,
    parse_manifest, parse_nodes, write_layouts, write_manifest,
};
pub use model::demand::{Demand, Part, demands};
pub use model::diff::{NodeDiff, PlanDiff};
pub use model::layout::{Layout, Layouts, Rule, RuleSource};
pub use model::measured::apply_measured;
pub use model::plan::{Assignment, Columns, LeftOut, Node, Plan, PlanHeader, Reason, Shortfall};
pub use model::table::{FileSizes, SplitSizes, TableSizes};
pub use model::workload::Workload;
pub use optimize::{OptimizeOptions, Proposal, optimize};
