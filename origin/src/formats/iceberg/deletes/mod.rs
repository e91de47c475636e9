//! Turns the delete files that apply to a data file into a mask of its rows.

mod equality;
mod file;
pub(super) mod index;
mod positions;
mod reader;

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use roaring::RoaringTreemap;

pub(super) use self::file::DeleteFile;
use self::reader::PARALLEL_FILES;
pub(super) use self::reader::Reader;
use super::spec::manifest::{Content, Entry};
use crate::error::{OriginError, Result};
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::mask::Mask;
use crate::stores::access::blocking;

impl Reader<'_> {
    /// The rows that `deletes` take from `data`, which is the file of `entry`.
    pub async fn mask(
        &self,
        entry: &Entry,
        data: &dyn DataFile,
        deletes: &[Arc<DeleteFile>],
    ) -> Result<Mask> {
        let (mut by_position, mut by_fields) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for file in deletes {
            match &file.entry.content {
                Content::Equality(ids) => by_fields.entry(ids).or_default().push(&**file),
                _ => by_position.push(positions::of(self, file)),
            }
        }
        let mut deleted = RoaringTreemap::new();
        let mut by_position = stream::iter(by_position).buffer_unordered(PARALLEL_FILES);
        while let Some(by_path) = by_position.try_next().await? {
            if let Some(positions) = by_path.get(&entry.path) {
                deleted |= positions;
            }
        }
        for (ids, files) in by_fields {
            deleted |= equality::matches(self, data, ids, &files).await?;
        }
        let (url, rows) = (data.file_ref().url.clone(), data.total_rows());
        let mask = blocking(&url, move || Ok(Mask::deleting(rows, deleted))).await?;
        mask.map_err(|position| {
            let reason = format!("it has {rows} rows, and the one at {position} is deleted");
            OriginError::invalid_log(&url, reason)
        })
    }
}
