//! The one place where a physical operator is registered.
//!
//! The optimizer and the distributed planner look each node of a plan up in [`OPERATORS`]. They
//! assume the least of a node that is not there: it stays on the node that was asked, and no
//! filter or estimate passes through it.

use datafusion::common::{Result, internal_datafusion_err, plan_err};
use datafusion::physical_plan::{self as stock, ExecutionPlan, joins};
use datafusion_distributed::BroadcastExec;

use super::key_tap::KeyTapExec;
use super::scan::HangarScanExec;
use super::wire::{Decoder, Encoder, Portable};
use crate::base::Plan;
use crate::mends::OpaqueExec;

/// A worker runs what is listed here, so none may read or write except through Hangar's scan.
/// Windows are left out, because they would arrive without `FILTER`, `IGNORE NULLS` or their direction.
static OPERATORS: &[Operator] = &[
    Operator::own::<HangarScanExec>(),
    Operator::own::<OpaqueExec>().keeping_columns().row_by_row(),
    Operator::added::<KeyTapExec>().keeping_columns(),
    Operator::exchange::<BroadcastExec>().row_by_row(),
    Operator::stock::<joins::CrossJoinExec>(),
    Operator::stock::<joins::HashJoinExec>(),
    Operator::stock::<joins::NestedLoopJoinExec>(),
    Operator::stock::<joins::SortMergeJoinExec>(),
    Operator::stock::<stock::aggregates::AggregateExec>(),
    Operator::stock::<stock::coalesce_partitions::CoalescePartitionsExec>().keeping_columns(),
    Operator::stock::<stock::coop::CooperativeExec>()
        .keeping_columns()
        .row_by_row(),
    Operator::stock::<stock::empty::EmptyExec>(),
    Operator::stock::<stock::filter::FilterExec>().row_by_row(),
    Operator::stock::<stock::limit::GlobalLimitExec>(),
    Operator::stock::<stock::limit::LocalLimitExec>(),
    Operator::stock::<stock::placeholder_row::PlaceholderRowExec>(),
    Operator::stock::<stock::projection::ProjectionExec>().row_by_row(),
    Operator::stock::<stock::repartition::RepartitionExec>()
        .keeping_columns()
        .row_by_row(),
    Operator::stock::<stock::sorts::sort::SortExec>().keeping_columns(),
    Operator::stock::<stock::sorts::sort_preserving_merge::SortPreservingMergeExec>()
        .keeping_columns(),
    Operator::stock::<stock::union::InterleaveExec>(),
    Operator::stock::<stock::union::UnionExec>().row_by_row(),
    Operator::stock::<stock::unnest::UnnestExec>(),
];

/// What Hangar knows of one kind of plan node.
#[derive(Clone, Copy)]
pub(crate) struct Operator {
    is: fn(&dyn ExecutionPlan) -> bool,
    pub(crate) travel: Travel,
    /// Its output columns are those of its one input, so a filter on one can be pushed below it.
    pub(crate) keeps_columns: bool,
    /// It handles each row by itself, so it is still right when several tasks share out its input.
    pub(crate) is_row_by_row: bool,
}

/// How a kind of node comes to be in a task.
#[derive(Clone, Copy)]
pub(crate) enum Travel {
    /// It never does.
    Never,
    /// `datafusion-proto` writes and reads it.
    Stock,
    /// It writes and reads itself.
    Own(OwnCodec),
    /// `datafusion-distributed` adds it when it cuts a plan into stages.
    Exchange,
    /// The worker adds it to the plan that it was sent, so the sender does not know of it.
    Added,
}

/// The functions of a [`Portable`] operator, without its type.
#[derive(Clone, Copy)]
pub(crate) struct OwnCodec {
    pub(crate) name: &'static str,
    pub(crate) encode: fn(&dyn ExecutionPlan, &Encoder<'_>) -> Result<Vec<u8>>,
    pub(crate) decode: fn(&[u8], &[Plan], &Decoder<'_>) -> Result<Plan>,
}

impl Operator {
    const UNKNOWN: Self = Self {
        is: |_| true,
        travel: Travel::Never,
        keeps_columns: false,
        is_row_by_row: false,
    };

    pub(crate) fn of(node: &dyn ExecutionPlan) -> &'static Self {
        let known = OPERATORS.iter().find(|operator| (operator.is)(node));
        known.unwrap_or(&Self::UNKNOWN)
    }

    const fn new<T: ExecutionPlan>(travel: Travel) -> Self {
        Self {
            is: |node| node.is::<T>(),
            travel,
            ..Self::UNKNOWN
        }
    }

    const fn stock<T: ExecutionPlan>() -> Self {
        Self::new::<T>(Travel::Stock)
    }

    const fn exchange<T: ExecutionPlan>() -> Self {
        Self::new::<T>(Travel::Exchange)
    }

    const fn added<T: ExecutionPlan>() -> Self {
        Self::new::<T>(Travel::Added)
    }

    const fn own<T: Portable>() -> Self {
        Self::new::<T>(Travel::Own(OwnCodec {
            name: T::NAME,
            encode: |node, encoder| {
                let wrong = || internal_datafusion_err!("{} is no {}", node.name(), T::NAME);
                node.downcast_ref::<T>().ok_or_else(wrong)?.encode(encoder)
            },
            decode: T::decode,
        }))
    }

    const fn keeping_columns(mut self) -> Self {
        self.keeps_columns = true;
        self
    }

    const fn row_by_row(mut self) -> Self {
        self.is_row_by_row = true;
        self
    }
}

impl OwnCodec {
    pub(crate) fn named(name: &str) -> Option<Self> {
        OPERATORS.iter().find_map(|operator| match operator.travel {
            Travel::Own(codec) if codec.name == name => Some(codec),
            _ => None,
        })
    }
}

impl Portable for OpaqueExec {
    const NAME: &'static str = "opaque";

    fn encode(&self, _: &Encoder<'_>) -> Result<Vec<u8>> {
        Ok(Vec::new())
    }

    fn decode(_: &[u8], inputs: &[Plan], _: &Decoder<'_>) -> Result<Plan> {
        match inputs {
            [input] => Ok(Self::over(input.clone())),
            _ => plan_err!("OpaqueExec takes one input, not {}", inputs.len()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_operators_share_a_name_on_the_wire() {
        let mut names: Vec<_> = OPERATORS
            .iter()
            .filter_map(|operator| match operator.travel {
                Travel::Own(codec) => Some(codec.name),
                _ => None,
            })
            .collect();
        let all = names.len();
        names.sort_unstable();
        names.dedup();
        assert!(all > 1 && names.len() == all, "{names:?}");
    }
}
