//! `count(DISTINCT x)` for many groups, with one table of all pairs of a group and a value.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int64Array, ListArray, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{and, filter, is_not_null, take};
use arrow::datatypes::{DataType, FieldRef, UInt32Type};
use arrow::error::ArrowError;
use datafusion::common::{Result, internal_err};
use datafusion::functions_aggregate::count::Count;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use hangar_compute::{Groups, KeyLayout};

pub(super) struct DistinctCount {
    /// The partial result of a group is a list of these: its values.
    item: FieldRef,
    layout: KeyLayout,
    pairs: Groups,
    groups: usize,
}

impl DistinctCount {
    pub(super) fn of(call: &AggregateFunctionExpr) -> Option<Self> {
        if !call.is_distinct() || !call.fun().inner().is::<Count>() || call.expressions().len() != 1
        {
            return None;
        }
        let DataType::List(item) = call.state_fields().ok()?.first()?.data_type().clone() else {
            return None;
        };
        let layout = KeyLayout::new([DataType::UInt32, item.data_type().clone()])?;
        Some(Self {
            item,
            pairs: Groups::new(&layout),
            layout,
            groups: 0,
        })
    }

    /// The group and the value of each pair, and the number of pairs in each group.
    fn take_all(&mut self, emit_to: EmitTo) -> Result<(UInt32Array, ArrayRef, Vec<usize>)> {
        let pairs = std::mem::replace(&mut self.pairs, Groups::new(&self.layout));
        let (EmitTo::All, [groups, values]) = (emit_to, &pairs.into_keys()?[..]) else {
            return internal_err!("distinct counts are taken all at once");
        };
        let groups = groups.as_primitive::<UInt32Type>().clone();
        let mut counts = vec![0; std::mem::take(&mut self.groups)];
        (groups.values().iter()).for_each(|&group| counts[group as usize] += 1);
        Ok((groups, Arc::clone(values), counts))
    }
}

impl GroupsAccumulator for DistinctCount {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        passing: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.groups = group_count;
        let groups = UInt32Array::from_iter_values(groups.iter().map(|&group| group as u32));
        let mut counted = is_not_null(&values[0])?;
        if let Some(passing) = passing {
            counted = and(&counted, passing)?;
        }
        let pairs = [filter(&groups, &counted)?, filter(&values[0], &counted)?];
        Ok(self.pairs.assign(&pairs, &mut Vec::new())?)
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        let lists = states[0].as_list::<i32>();
        let (mut of_value, mut places) = (Vec::new(), Vec::new());
        for (row, ends) in lists.offsets().windows(2).enumerate() {
            if lists.is_valid(row) {
                places.extend(ends[0] as u32..ends[1] as u32);
                of_value.resize(places.len(), groups[row]);
            }
        }
        let values = take(lists.values(), &UInt32Array::from(places), None)?;
        self.update_batch(&[values], &of_value, None, count)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let counts = self.take_all(emit_to)?.2.into_iter();
        Ok(Arc::new(Int64Array::from_iter_values(
            counts.map(|count| count as i64),
        )))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let (groups, values, counts) = self.take_all(emit_to)?;
        if i32::try_from(values.len()).is_err() {
            return Err(ArrowError::OffsetOverflowError(values.len()).into());
        }
        let offsets = OffsetBuffer::<i32>::from_lengths(counts);
        let (mut next, mut order) = (offsets.to_vec(), vec![0; groups.len()]);
        for (pair, &group) in (0_u32..).zip(groups.values()) {
            order[next[group as usize] as usize] = pair;
            next[group as usize] += 1;
        }
        let values = take(&values, &UInt32Array::from(order), None)?;
        let lists = ListArray::try_new(Arc::clone(&self.item), offsets, values, None)?;
        Ok(vec![Arc::new(lists)])
    }

    fn convert_to_state(&self, _: &[ArrayRef], _: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        internal_err!("Hangar's aggregate never passes rows on ungrouped")
    }

    fn size(&self) -> usize {
        self.pairs.bytes()
    }
}
