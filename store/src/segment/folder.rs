//! A cache folder: its lock, and the names that are ours in it.

use std::{
    fs::{self, DirBuilder, File, TryLockError},
    io::{self, Read, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering},
};

use bytes::Bytes;
use parking_lot::Mutex;
use rustix::fs::OFlags;

use super::{Record, delete};
use crate::base::error::{Result, StoreError};
use crate::base::key::Class;

const LOCK: &str = "hangar.lock";
const PREFIX: &str = "hangar-";
const SEGMENT: &str = ".segment";
const PARTIAL: &str = ".partial";

/// A folder that this store alone writes to.
pub(crate) struct Folder {
    pub path: PathBuf,
    lock: Mutex<Lock>,
    next_number: AtomicU64,
}

struct Lock(File);

impl Drop for Lock {
    /// Closing is not enough: a child that is being forked shares the descriptor for a moment.
    fn drop(&mut self) {
        self.0.unlock().ok();
    }
}

impl Lock {
    fn take(folder: &Path) -> Result<Self> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)
            .map_err(StoreError::io(folder))?;
        let path = folder.join(LOCK);
        let mut options = File::options();
        options
            .read(true)
            .write(true)
            .create(true)
            .mode(0o600)
            .custom_flags(OFlags::NOFOLLOW.bits() as i32);
        let mut file = options.open(&path).map_err(StoreError::io(&path))?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::Error(error)) => return Err(StoreError::io(path)(error)),
            Err(TryLockError::WouldBlock) => {
                let mut text = String::new();
                let id = file
                    .take(32)
                    .read_to_string(&mut text)
                    .ok()
                    .and_then(|_| text.trim().parse::<u32>().ok());
                let owner = id.map_or("another process".to_owned(), |id| format!("process {id}"));
                return Err(StoreError::FolderInUse {
                    path: folder.to_owned(),
                    owner,
                });
            }
        }
        // The id only improves a message, so a full filesystem must not fail here.
        file.set_len(0)
            .and_then(|()| writeln!(file, "{}", std::process::id()))
            .ok();
        Ok(Self(file))
    }
}

/// The regular files named as ours with this suffix, with their numbers, newest first.
fn list(folder: &Path, suffix: &str) -> Result<Vec<(u64, PathBuf)>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).map_err(StoreError::io(folder))? {
        let entry = entry.map_err(StoreError::io(folder))?;
        let name = entry.file_name();
        let digits = name
            .to_str()
            .and_then(|name| name.strip_prefix(PREFIX)?.strip_suffix(suffix));
        if let Some(number) = digits.and_then(|digits| u64::from_str_radix(digits, 16).ok())
            && name == *file_name(number, suffix)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
        {
            found.push((number, entry.path()));
        }
    }
    found.sort_unstable_by(|a, b| b.cmp(a));
    Ok(found)
}

fn file_name(number: u64, suffix: &str) -> String {
    format!("{PREFIX}{number:016x}{suffix}")
}

/// The published segments of a folder, newest first.
pub(crate) fn list_segments(folder: &Path) -> Result<Vec<PathBuf>> {
    Ok(list(folder, SEGMENT)?
        .into_iter()
        .map(|(_, path)| path)
        .collect())
}

impl Folder {
    /// Creates and locks the folder, and deletes the segments that were left half written.
    ///
    /// Numbers start no lower than `least_number`, so that a reader in another process never
    /// meets a name twice.
    pub fn open(path: &Path, least_number: u64) -> Result<Self> {
        let path = std::path::absolute(path).map_err(StoreError::io(path))?;
        let lock = Mutex::new(Lock::take(&path)?);
        list(&path, PARTIAL)?
            .iter()
            .for_each(|(_, partial)| delete(partial));
        let past_newest = list(&path, SEGMENT)?
            .first()
            .map_or(0, |(number, _)| number.wrapping_add(1));
        Ok(Self {
            path,
            lock,
            next_number: past_newest.max(least_number).into(),
        })
    }

    /// What the filesystem can still take, as far as it says.
    pub fn available_bytes(&self) -> u64 {
        match rustix::fs::statvfs(&self.path) {
            Ok(stats) if stats.f_blocks > 0 => stats.f_bavail.saturating_mul(stats.f_frsize),
            _ => u64::MAX,
        }
    }

    /// Writes a segment under a temporary name, then renames it. Gives each chunk's offset.
    pub fn publish(&self, chunks: &[(&Record, Class, Bytes)]) -> Result<(PathBuf, Vec<usize>)> {
        let number = self.next_number.fetch_add(1, Ordering::Relaxed);
        let [partial, path] =
            [PARTIAL, SEGMENT].map(|suffix| self.path.join(file_name(number, suffix)));
        let create = || {
            File::options()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(&partial)
        };
        let file = match create() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                // Someone deleted the folder, and the lock with it.
                *self.lock.lock() = Lock::take(&self.path)?;
                create()
            }
            created => created,
        };
        let file = file.map_err(StoreError::io(&partial))?;
        let written = super::write(file, chunks)
            .and_then(|offsets| fs::rename(&partial, &path).map(|()| offsets));
        match written {
            Ok(offsets) => Ok((path, offsets)),
            Err(error) => {
                delete(&partial);
                Err(StoreError::io(partial)(error))
            }
        }
    }
}
