//! Filters that only become known while a query runs.

use std::fmt;
use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExprRef;
use tokio::sync::SetOnce;

use super::interval::comparison;
use super::{Condition, Interval, KeySet, Role};

/// The keys of a join's build side once it has ended, or `None` if they could not be gathered.
pub(crate) type JoinKeys = SetOnce<Option<Arc<KeySet>>>;

#[derive(Clone)]
pub(crate) enum RuntimeSource {
    /// A row whose value is not among a join's keys cannot match.
    Join {
        keys: Arc<JoinKeys>,
        /// Whether the keys are sure to come without this scan running, so it can wait for them.
        awaited: bool,
        /// Whether a value must be dropped from all its rows or none, as when they are aggregated.
        every_row: bool,
    },
    /// A row whose first sort key is past that of the worst row kept cannot be in the top k.
    TopK {
        filter: PhysicalExprRef,
        /// The position of that key in the sort's input.
        key: usize,
        order: SortOptions,
        /// Whether later sort keys can still let a tie in.
        ties_pass: bool,
    },
}

/// A [`RuntimeSource`], and the column of a scan that it applies to.
#[derive(Clone)]
pub(crate) struct RuntimeFilter {
    pub(crate) column: usize,
    pub(crate) source: RuntimeSource,
}

impl RuntimeSource {
    /// Equal for the filters that one key of one join feeds.
    pub(crate) fn identity(&self) -> usize {
        match self {
            Self::Join { keys, .. } => Arc::as_ptr(keys).addr(),
            Self::TopK { filter, .. } => Arc::as_ptr(filter).addr(),
        }
    }
}

impl RuntimeFilter {
    pub(crate) async fn wait(&self) {
        if let RuntimeSource::Join {
            keys,
            awaited: true,
            ..
        } = &self.source
        {
            keys.wait().await;
        }
    }

    /// Changes whenever [`Self::condition`] does. Zero before anything is known.
    pub(super) fn generation(&self) -> u64 {
        match &self.source {
            RuntimeSource::Join { keys, .. } => u64::from(keys.initialized()),
            RuntimeSource::TopK { filter, .. } => filter.snapshot_generation(),
        }
    }

    pub(super) fn condition(&self) -> Option<Condition> {
        match &self.source {
            RuntimeSource::Join {
                keys, every_row, ..
            } => {
                let role = if *every_row {
                    Role::Infallible
                } else {
                    Role::Hint
                };
                Some(Condition::among(self.column, keys.get()?.as_ref()?, role))
            }
            RuntimeSource::TopK {
                filter,
                key,
                order,
                ties_pass,
            } => {
                let (better, as_good) = match order.descending {
                    true => (Operator::Gt, Operator::GtEq),
                    false => (Operator::Lt, Operator::LtEq),
                };
                let mut interval = None;
                let find_threshold = |part: &_| match comparison(part) {
                    Some((column, operator, threshold)) if column == *key && operator == better => {
                        interval = Interval::of_comparison(
                            if *ties_pass { as_good } else { better },
                            threshold,
                        );
                        Ok(TreeNodeRecursion::Stop)
                    }
                    _ => Ok(TreeNodeRecursion::Continue),
                };
                filter.snapshot().ok()??.apply(find_threshold).ok()?;
                let condition = Condition::within(self.column, interval?, Role::Hint).ok()?;
                Some(if order.nulls_first {
                    condition.or_null()
                } else {
                    condition
                })
            }
        }
    }
}

impl fmt::Display for RuntimeSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Join { .. } => "join keys",
            Self::TopK { .. } => "top k",
        })
    }
}
