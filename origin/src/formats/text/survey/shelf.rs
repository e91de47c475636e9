//! Surveys on disk, so that a restart does not read the files again. Losing one costs only time.

use std::fs;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use xxhash_rust::xxh3::xxh3_128;

/// Past this, the oldest are deleted.
const MAX_BYTES: u64 = 64 << 20;
/// What even the smallest file takes of a disk.
const PAGE_BYTES: u64 = 4096;

pub(super) struct Shelf {
    folder: PathBuf,
    /// Since it was last trimmed.
    written: AtomicU64,
}

impl Shelf {
    pub fn new(folder: PathBuf) -> Self {
        // So that the first write trims what earlier processes left.
        let written = AtomicU64::new(MAX_BYTES);
        Self { folder, written }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder
            .join(format!("{:032x}", xxh3_128(name.as_bytes())))
    }

    pub fn get(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.path(name)).ok()
    }

    /// Replaces what has this name.
    pub fn put(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        // Its parents are not made: if they are gone, the node has stopped.
        drop(fs::DirBuilder::new().mode(0o700).create(&self.folder));
        if self
            .written
            .fetch_add(bytes.len() as u64 + PAGE_BYTES, Relaxed)
            > MAX_BYTES / 8
        {
            self.written.store(0, Relaxed);
            self.trim()?;
        }
        let draft = self.path(&uuid::Uuid::new_v4().to_string());
        let written = fs::write(&draft, bytes).and_then(|()| fs::rename(&draft, self.path(name)));
        written.inspect_err(|_| drop(fs::remove_file(&draft)))
    }

    fn trim(&self) -> io::Result<()> {
        let stat = |entry: fs::DirEntry| {
            let stat = entry.metadata().ok()?;
            Some((
                stat.modified().ok()?,
                stat.len().max(PAGE_BYTES),
                entry.path(),
            ))
        };
        let mut files: Vec<_> = fs::read_dir(&self.folder)?
            .flatten()
            .filter_map(stat)
            .collect();
        files.sort_unstable();
        let mut kept = 0;
        for (_, bytes, path) in files.into_iter().rev() {
            kept += bytes;
            if kept > MAX_BYTES {
                drop(fs::remove_file(path));
            }
        }
        Ok(())
    }
}
