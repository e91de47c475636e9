//! Finds where the keys of sorted rows change.

use arrow::array::{ArrayRef, BooleanBufferBuilder};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp::distinct;
use arrow::datatypes::DataType;
use arrow::error::Result;

/// Follows the keys of a stream of batches. Nulls are equal to each other.
#[derive(Default)]
pub struct Runs {
    /// The keys of the last row so far.
    last: Option<Vec<ArrayRef>>,
}

impl Runs {
    /// Whether a key may be of this type.
    pub fn supports(data_type: &DataType) -> bool {
        data_type.is_primitive() || data_type.is_string() || *data_type == DataType::Boolean
    }

    /// Marks each of the next `rows` rows whose keys differ from those of the row before it.
    pub fn starts(&mut self, keys: &[ArrayRef], rows: usize) -> Result<BooleanBuffer> {
        let Some(pairs) = rows.checked_sub(1) else {
            return Ok(BooleanBuffer::new_unset(0));
        };
        let last = (self.last).replace(keys.iter().map(|key| key.slice(pairs, 1)).collect());
        let (mut first, mut later) = (last.is_none(), BooleanBuffer::new_unset(pairs));
        for (key, before) in keys.iter().zip(last.iter().flatten()) {
            first |= distinct(before, &key.slice(0, 1))?.value(0);
        }
        for key in keys {
            later = &later | distinct(&key.slice(0, pairs), &key.slice(1, pairs))?.values();
        }
        let mut starts = BooleanBufferBuilder::new(rows);
        starts.append(first);
        starts.append_buffer(&later);
        Ok(starts.finish())
    }
}
