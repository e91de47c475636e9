//! Runs the conditions of one scan partition, block by block, in the order that costs least.

use std::sync::Arc;

use arrow::array::{Array, BooleanArray};
use arrow::buffer::BooleanBuffer;
use datafusion::common::{DataFusionError, Result};
use hangar_store::{Matcher, Selection, StoreError};

use super::{Condition, Role, RuntimeFilter};
use crate::base::error::Error;
use crate::chunks::{Block, Source};

/// What earlier blocks still count for after each new one.
const MEMORY: f64 = 0.9;
/// A hint that passes more than this share of its rows saves less than it costs,
const HINT_PAYS_BELOW: f64 = 0.7;
/// and sits out this many blocks before it is tried again.
const HINT_REST_BLOCKS: u32 = 16;

pub(crate) struct Filtering {
    steps: Vec<Step>,
}

struct Step {
    /// Absent while a runtime filter has nothing to say.
    condition: Option<Arc<Condition>>,
    runtime: Option<(RuntimeFilter, u64)>,
    /// Set up for the current split on first use. `Some(None)` if its column is not a chunk.
    matcher: Option<Option<Matcher>>,
    cost: f64,
    seen: f64,
    kept: f64,
    resting: u32,
}

impl Filtering {
    pub(crate) fn new(conditions: &[Arc<Condition>], runtime: &[RuntimeFilter]) -> Self {
        let step = |condition, runtime| Step {
            condition,
            runtime,
            matcher: None,
            cost: 1.0,
            seen: 2.0,
            kept: 1.0,
            resting: 0,
        };
        let fixed = conditions
            .iter()
            .map(|condition| step(Some(Arc::clone(condition)), None));
        let late = runtime
            .iter()
            .map(|filter| step(None, Some((filter.clone(), 0))));
        Self {
            steps: fixed.chain(late).collect(),
        }
    }

    /// Forgets what was set up for the chunks of the last split.
    pub(crate) fn leave_split(&mut self) {
        self.steps.iter_mut().for_each(|step| step.matcher = None);
    }

    /// What the runtime filters say at this moment.
    pub(crate) fn runtime_conditions(&mut self) -> Vec<Arc<Condition>> {
        self.steps.iter_mut().for_each(Step::follow_runtime_filter);
        let runtime = self.steps.iter().filter(|step| step.runtime.is_some());
        runtime.filter_map(|step| step.condition.clone()).collect()
    }

    /// The rows of `block` that pass.
    pub(crate) fn select(&mut self, block: &Block<'_>) -> Result<Selection> {
        for step in &mut self.steps {
            step.follow_runtime_filter();
            if !step.may_match(block) {
                return Ok(Selection::none(block.rows));
            }
        }
        // The sort is stable, which keeps fallible conditions in the order written.
        self.steps.sort_by(|a, b| a.rank().total_cmp(&b.rank()));
        let mut selection = block.live();
        for step in &mut self.steps {
            if selection.is_empty() {
                break;
            }
            selection = step.narrow(block, selection)?;
        }
        Ok(selection)
    }
}

impl Step {
    fn follow_runtime_filter(&mut self) {
        if let Some((filter, followed)) = &mut self.runtime {
            let generation = filter.generation();
            if generation != *followed {
                *followed = generation;
                self.condition = filter.condition().map(Arc::new);
                self.matcher = None;
            }
        }
    }

    /// The cost of rejecting a row.
    fn rank(&self) -> f64 {
        match self.condition.as_ref().map(|condition| condition.role()) {
            Some(Role::Fallible) => f64::INFINITY,
            _ => self.cost / (1.001 - self.kept / self.seen),
        }
    }

    fn may_match(&mut self, block: &Block<'_>) -> bool {
        let Some(condition) = &self.condition else {
            return true;
        };
        let matcher = self.matcher.get_or_insert_with(|| {
            let chunk = match condition.columns() {
                [column] => block.sources[*column].chunk(),
                _ => None,
            };
            self.cost = condition.cost(chunk.map(|chunk| chunk.encoding()));
            condition.matcher(chunk?)
        });
        matcher
            .as_ref()
            .is_none_or(|matcher| matcher.may_match(block.index))
    }

    fn narrow(&mut self, block: &Block<'_>, selection: Selection) -> Result<Selection> {
        let Some(condition) = &self.condition else {
            return Ok(selection);
        };
        if self.resting > 0 {
            self.resting -= 1;
            return Ok(selection);
        }
        let before = selection.count() as f64;
        let selection = match &self.matcher {
            Some(Some(matcher)) => matcher.filter(block.index, selection).map_err(as_raised)?,
            _ => narrow_decoded(condition, block, selection)?,
        };
        let after = selection.count() as f64;
        self.seen = self.seen * MEMORY + before;
        self.kept = self.kept * MEMORY + after;
        let costs_something = self.cost > 1.0;
        if condition.role() == Role::Hint
            && costs_something
            && (after / before).min(self.kept / self.seen) > HINT_PAYS_BELOW
        {
            self.resting = HINT_REST_BLOCKS;
        }
        Ok(selection)
    }
}

fn narrow_decoded(
    condition: &Condition,
    block: &Block<'_>,
    selection: Selection,
) -> Result<Selection> {
    let sources = condition
        .columns()
        .iter()
        .map(|&column| &block.sources[column]);
    if let Some(constants) = sources.map(Source::constant).collect::<Option<Vec<_>>>() {
        let passes = condition.evaluate(constants, 1)?.true_count() == 1;
        return Ok(if passes {
            selection
        } else {
            Selection::none(block.rows)
        });
    }
    // Testing a whole block beats picking a large part out of it, where no row can fail.
    let whole = condition.role() != Role::Fallible && selection.count() * 4 >= block.rows;
    let tested = if whole {
        &Selection::all(block.rows)
    } else {
        &selection
    };
    let arrays = condition
        .columns()
        .iter()
        .map(|&column| block.column(column, tested));
    let passes = true_bits(&condition.evaluate(arrays.collect::<Result<_>>()?, tested.count())?);
    Ok(if whole {
        Selection::from_mask(&passes & &selection.mask())
    } else {
        selection.refine(&passes)
    })
}

fn true_bits(passes: &BooleanArray) -> BooleanBuffer {
    match passes.nulls() {
        Some(valid) => passes.values() & valid.inner(),
        None => passes.values().clone(),
    }
}

/// An expression's own error comes back as it would from a `FilterExec`.
fn as_raised(error: StoreError) -> DataFusionError {
    match error {
        StoreError::Arrow(arrow::error::ArrowError::ExternalError(inner)) => match inner.downcast()
        {
            Ok(raised) => *raised,
            Err(other) => DataFusionError::External(other),
        },
        StoreError::Arrow(error) => error.into(),
        other => Error::from(other).into(),
    }
}
