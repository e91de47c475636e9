//! Hive partitions: columns whose values are in `name=value` folders.

use std::collections::HashMap;

use arrow::array::StringViewArray;

use super::file::{Entry, FolderFile};
use crate::error::OriginError;
use crate::schema::names::{Spellings, names};

/// One name that folders have.
pub(super) struct Key<'a> {
    pub name: &'a str,
    /// For each file: `None` if it is under no such folder, and `Some(None)` for a null.
    folders: Vec<Option<Option<&'a str>>>,
}

/// Where the values of a column are, when both files and folders have its name.
pub(super) enum Home {
    Files,
    Folders,
    Neither(OriginError),
}

/// The keys of the folders in order of first appearance, and then the other `declared` ones.
pub(super) fn keys<'a, F>(
    entries: &'a [Entry<F>],
    declared: impl Iterator<Item = &'a str>,
    spellings: &'a Spellings,
) -> Vec<Key<'a>> {
    let mut keys = Vec::new();
    let mut places = HashMap::new();
    let mut place_of = |name: &'a str, keys: &mut Vec<Key<'a>>| {
        let name = spellings.of(name);
        *places.entry(name).or_insert_with(|| {
            let folders = vec![None; entries.len()];
            keys.push(Key { name, folders });
            keys.len() - 1
        })
    };
    for (index, entry) in entries.iter().enumerate() {
        for (name, value) in &entry.folders {
            let place = place_of(name, &mut keys);
            keys[place].folders[index] = Some(value.as_deref());
        }
    }
    for name in declared {
        place_of(name, &mut keys);
    }
    keys
}

impl Key<'_> {
    /// The text of each file's value.
    pub(super) fn texts(&self) -> StringViewArray {
        self.folders.iter().map(|folder| folder.flatten()).collect()
    }

    /// A column that every file holds too is left to the files: they have its exact type, and its
    /// whole value where the folder has only, say, the day.
    pub(super) fn home<F: FolderFile>(&self, entries: &[Entry<F>], spellings: &Spellings) -> Home {
        let is_stored = |file: &F| {
            file.has_column(self.name)
                || names(file.schema().fields()).any(|name| spellings.of(name) == self.name)
        };
        let only_in = |files: bool| {
            let mut placed = entries.iter().zip(&self.folders);
            let (entry, _) = placed.find(|(entry, folder)| {
                folder.is_none() == files
                    && entry.with_rows().is_some_and(|it| is_stored(it) == files)
            })?;
            Some(entry.url.clone())
        };
        match (only_in(false), only_in(true)) {
            (None, _) => Home::Files,
            (Some(_), None) => Home::Folders,
            (Some(first_url), Some(second_url)) => Home::Neither(OriginError::SchemaConflict {
                column: self.name.into(),
                first_url,
                first_type: "only a folder's name".into(),
                second_url,
                second_type: "only a stored column".into(),
            }),
        }
    }
}
