//! Reads splits of files that cannot be entered in the middle, such as compressed ones.
//!
//! Splits are mostly asked for in order, so a reader is left where a split ends, and the next
//! request takes the nearest one before it. Only if there is none is the file begun again.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::reader::Reader;
use super::unpack::Packing;
use crate::error::Result;
use crate::stores::access::Stores;
use crate::stores::counters::Purpose;
use crate::stores::version::FileRef;

const MAX_CURSORS: usize = 32;

/// The least recently used comes first.
#[derive(Default)]
pub(crate) struct Cursors(Mutex<Vec<Cursor>>);

struct Cursor {
    file: FileRef,
    /// Where the reader will be once those who wait for it are served.
    promised: u64,
    reader: Slot,
}

type Slot = Arc<tokio::sync::Mutex<Option<Reader>>>;

impl Cursors {
    /// The text in `range`, and how many bytes of the origin it took. `is_last` says that nothing
    /// after it will be wanted.
    pub async fn read(
        &self,
        stores: &Stores,
        (file, packing): (&FileRef, &Packing),
        range: Range<u64>,
        is_last: bool,
    ) -> Result<(Bytes, u64)> {
        let slot = match packing.is_plain() {
            true => Slot::default(),
            false => self.reserve(file, &range, is_last),
        };
        let mut slot = slot.lock().await;
        let usable = slot.take().filter(|it| it.position() <= range.start);
        let mut reader = usable.unwrap_or_else(|| Reader::new(file, packing, Purpose::Data));
        let before = reader.fetched;
        reader.seek(stores, range.start).await?;
        let text = reader
            .peek(stores, (range.end - range.start) as usize)
            .await?;
        reader.advance(text.len());
        let fetched = reader.fetched - before;
        *slot = Some(reader);
        Ok((text, fetched))
    }

    fn reserve(&self, file: &FileRef, range: &Range<u64>, is_last: bool) -> Slot {
        let mut cursors = self.0.lock();
        let nearest = (0..cursors.len())
            .filter(|&at| cursors[at].file == *file && cursors[at].promised <= range.start)
            .max_by_key(|&at| cursors[at].promised);
        let reader = nearest.map_or_else(Slot::default, |at| cursors.remove(at).reader);
        if !is_last {
            cursors.push(Cursor {
                file: file.clone(),
                promised: range.end,
                reader: reader.clone(),
            });
        }
        if cursors.len() > MAX_CURSORS {
            cursors.remove(0);
        }
        reader
    }
}
