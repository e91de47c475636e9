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

mod allocate;
mod demand;
mod diff;
mod error;
#[cfg(feature = "footers")]
mod estimate;
mod files;
mod ids;
mod layout;
mod measured;
mod optimize;
mod pages;
mod patterns;
mod plan;
mod size;
mod table;
mod text;
mod workload;

pub use allocate::{AllocateOptions, allocate};
pub use demand::{Demand, Part, demands};
pub use diff::{NodeDiff, PlanDiff};
pub use error::PlanError;
pub use files::{
    LayoutContext, check_zones, parse_layouts, parse_manifest, parse_nodes, write_layouts,
    write_manifest,
};
pub use ids::{CacheVersion, LayoutVersion, NodeId};
pub use layout::{Layout, Layouts, Rule, RuleSource};
pub use measured::apply_measured;
pub use optimize::{OptimizeOptions, Proposal, optimize};
pub use pages::{PAGE_BYTES, decode_page, encode_pages};
pub use plan::{Assignment, Columns, LeftOut, Node, Plan, PlanHeader, Reason, Shortfall};
pub use size::{format_size, parse_size};
pub use table::{FileSizes, SplitSizes, TableSizes};
pub use workload::Workload;
