use std::{
    collections::HashMap,
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::entry::{Entry, Source};
use crate::base::error::Result;
use crate::base::key::ChunkKey;
use crate::chunk::{Chunk, Trust};
use crate::segment::{Listed, Mapping, list_segments};

/// Maps the chunks of a folder that a [`Store`](crate::Store) in another process may own. It
/// takes no lock and changes nothing.
///
/// The owner's budget does not see these mappings. A segment that the owner deletes keeps its
/// room on the filesystem until [`Self::refresh`], and until its chunks are dropped.
pub struct ReadOnlyStore {
    folder: PathBuf,
    segments: HashMap<PathBuf, Vec<Arc<Entry>>>,
    entries: HashMap<ChunkKey, Arc<Entry>>,
}

impl ReadOnlyStore {
    /// Maps the segments that are in the folder now. Those that cannot be read are left out.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref().to_owned();
        let mut store = Self {
            folder,
            segments: HashMap::new(),
            entries: HashMap::new(),
        };
        store.refresh()?;
        Ok(store)
    }

    /// Maps new segments, and lets go of deleted ones.
    pub fn refresh(&mut self) -> Result<()> {
        let paths = list_segments(&self.folder)?;
        let mut known = std::mem::take(&mut self.segments);
        for path in paths {
            match known.remove(&path).map_or_else(|| entries_of(&path), Ok) {
                Ok(entries) => drop(self.segments.insert(path, entries)),
                Err(error) => tracing::debug!(?path, %error, "skipping a cache segment"),
            }
        }
        let entries = self.segments.values().flatten();
        self.entries = entries
            .map(|entry| (entry.record.key.clone(), Arc::clone(entry)))
            .collect();
        Ok(())
    }

    /// The chunk, if it is there and sound.
    pub fn get(&self, key: &ChunkKey) -> Option<Chunk> {
        self.entries.get(key)?.load().ok()
    }

    /// The keys of all chunks, in no order.
    pub fn keys(&self) -> impl Iterator<Item = &ChunkKey> {
        self.entries.keys()
    }
}

fn entries_of(path: &Path) -> Result<Vec<Arc<Entry>>> {
    let mapping = Mapping::visit(path.to_owned())?;
    let entry = |Listed { record, offset, .. }| {
        Entry::new(
            0,
            record,
            Source::Mapped {
                mapping: Arc::clone(&mapping),
                offset,
            },
            Trust::Foreign,
        )
    };
    Ok(mapping.directory()?.into_iter().map(entry).collect())
}

impl fmt::Debug for ReadOnlyStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadOnlyStore")
            .field("folder", &self.folder)
            .finish_non_exhaustive()
    }
}
