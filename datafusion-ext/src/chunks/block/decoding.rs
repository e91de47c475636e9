//! Decodes uncached columns from a file's bytes as their blocks are asked for.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::internal_datafusion_err;
use hangar_origin::seam::{Batches, SplitBytes};
use hangar_store::BLOCK_ROWS;
use parking_lot::Mutex;

use crate::base::error::Result;

/// Starting again further on decodes each dictionary anew, so a shorter gap is read through.
const MIN_SKIPPED_BLOCKS: usize = 8;

/// Some columns of a split, decoded together. A block that nobody asks for may never be decoded.
pub(crate) struct Decoding {
    bytes: Arc<dyn SplitBytes>,
    cursor: Mutex<Option<Cursor>>,
}

struct Cursor {
    reader: Batches,
    /// The block that `reader` gives next.
    next: usize,
    /// The one before it.
    last: Option<RecordBatch>,
}

impl Decoding {
    pub(crate) fn new(bytes: Arc<dyn SplitBytes>) -> Self {
        Self {
            bytes,
            cursor: Mutex::default(),
        }
    }

    /// All rows of one block of one of these columns.
    pub(super) fn column(&self, block: usize, position: usize) -> Result<ArrayRef> {
        let mut cursor = self.cursor.lock();
        cursor
            .take_if(|cursor| block + 1 < cursor.next || block >= cursor.next + MIN_SKIPPED_BLOCKS);
        let cursor = cursor.get_or_insert_with(|| Cursor {
            reader: self
                .bytes
                .decode(BLOCK_ROWS, block * BLOCK_ROWS..usize::MAX),
            next: block,
            last: None,
        });
        while cursor.next <= block {
            cursor.next += 1;
            cursor.last = None;
            cursor.last = cursor.reader.next().transpose()?;
        }
        let batch = cursor
            .last
            .as_ref()
            .ok_or_else(|| internal_datafusion_err!("{:?} has no block {block}", self.bytes))?;
        Ok(Arc::clone(batch.column(position)))
    }
}
