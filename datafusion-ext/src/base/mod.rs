//! The lowest layer: errors, settings and small helpers that all the others share.

pub(crate) mod as_of;
pub(crate) mod batch;
pub(crate) mod columns;
pub(crate) mod error;
pub(crate) mod expr;
pub(crate) mod memory;
pub(crate) mod options;
pub(crate) mod rows;
pub(crate) mod settings;
pub(crate) mod sql_error;

use std::sync::Arc;

use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

/// A node of a physical plan, with all that is below it.
pub(crate) type Plan = Arc<dyn ExecutionPlan>;

/// A rule of the physical optimizer.
pub(crate) type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;
