//! Decides which delete files apply to a data file, from the manifests alone.

use std::collections::HashMap;
use std::sync::Arc;

use super::file::DeleteFile;
use crate::error::{OriginError, Result};
use crate::formats::iceberg::columns::Columns;
use crate::formats::iceberg::spec::literal::Literal;
use crate::formats::iceberg::spec::manifest::{Content, Entry};
use crate::formats::iceberg::spec::transform::Transform;

/// The data files that a delete file may be for.
#[derive(PartialEq, Eq, Hash)]
enum Scope<'a> {
    File(&'a str),
    Partition(i32, &'a [(i32, Option<Literal>)]),
    Table,
}

pub(crate) struct DeleteIndex<'a> {
    columns: &'a Columns,
    files: HashMap<Scope<'a>, Vec<&'a Arc<DeleteFile>>>,
}

impl<'a> DeleteIndex<'a> {
    pub fn new(
        deletes: impl Iterator<Item = &'a Arc<DeleteFile>>,
        columns: &'a Columns,
    ) -> Result<Self> {
        let mut files = HashMap::<_, Vec<_>>::new();
        for file in deletes {
            let entry = &file.entry;
            let is_unpartitioned =
                (columns.spec(entry)?.iter()).all(|field| field.transform == Transform::Void);
            let scope = match (&entry.content, &entry.target) {
                (Content::Equality(_), _) if is_unpartitioned => Scope::Table,
                (Content::Positions | Content::Vector(_), Some(path)) => Scope::File(path),
                _ => Scope::Partition(entry.spec_id, &entry.partition),
            };
            files.entry(scope).or_default().push(file);
        }
        Ok(Self { columns, files })
    }

    pub fn of(&self, data: &'a Entry) -> Result<Vec<Arc<DeleteFile>>> {
        let partition = Scope::Partition(data.spec_id, &data.partition);
        let scopes = [Scope::File(&data.path), partition, Scope::Table];
        let near = scopes.iter().filter_map(|it| self.files.get(it)).flatten();
        let applying = near.filter(|file| match &file.entry.content {
            // A commit's own rows replace those that it deletes by value.
            Content::Equality(ids) => {
                data.sequence < file.entry.sequence
                    && ids.iter().all(|id| self.may_share(*id, data, &file.entry))
            }
            _ => data.sequence <= file.entry.sequence,
        });
        let mut files: Vec<_> = applying.map(|file| Arc::clone(file)).collect();
        let is_vector = |file: &&Arc<DeleteFile>| matches!(file.entry.content, Content::Vector(_));
        match files.iter().filter(is_vector).count() {
            0 => {}
            // A vector holds all the positions that were deleted before it.
            1 => files.retain(|file| file.entry.content != Content::Positions),
            _ => {
                let reason = "a snapshot has several deletion vectors for it";
                return Err(OriginError::invalid_log(&data.path, reason));
            }
        }
        Ok(files)
    }

    /// False only if no value of the field `id` is in both files.
    fn may_share(&self, id: i32, data: &Entry, delete: &Entry) -> bool {
        let range = |entry: &Entry| {
            let ([lower, upper], kind) = (entry.bounds(id), self.columns.top_level_type(id)?);
            Some((Literal::bound(lower?, kind)?, Literal::bound(upper?, kind)?))
        };
        let may_share_null = data.nulls(id) != Some(0) && delete.nulls(id) != Some(0);
        may_share_null
            || (range(data).zip(range(delete))).is_none_or(|(a, b)| a.0 <= b.1 && b.0 <= a.1)
    }
}
