//! The cache folder: the private default, its budget, and the node id that goes with its chunks.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use hangar_datafusion::usable_memory;

use super::NodeError;

const PREFIX: &str = "hangar-private-";
const OWNER: &str = "owner.lock";
const NODE_ID: &str = "node-id";

/// A folder that only this user can read. It goes when this is dropped or, if the process is
/// killed first, when the next node starts.
pub(super) struct PrivateFolder {
    path: PathBuf,
    _owner: File,
}

impl PrivateFolder {
    pub fn create() -> Result<Self, NodeError> {
        Self::create_in(Path::new("/dev/shm")).or_else(|_| Self::create_in(&std::env::temp_dir()))
    }

    fn create_in(parent: &Path) -> Result<Self, NodeError> {
        sweep(parent);
        let unique = uuid::Uuid::new_v4().simple();
        let path = parent.join(format!("{PREFIX}{}-{unique}", std::process::id()));
        let create = || {
            fs::DirBuilder::new().mode(0o700).create(&path)?;
            // It gets its name once it is locked, so that no sweep takes it for abandoned.
            let draft = path.join("owner.draft");
            let owner = File::create(&draft)?;
            owner.lock()?;
            fs::rename(draft, path.join(OWNER))?;
            Ok(owner)
        };
        let _owner = create().map_err(NodeError::io(&path))?;
        Ok(Self { path, _owner })
    }

    pub fn chunks(&self) -> PathBuf {
        self.path.join("chunks")
    }
}

impl Drop for PrivateFolder {
    fn drop(&mut self) {
        // A builder that is still writing can put a file in the way of the first attempt.
        if let Some(error) = (0..3).map_while(|_| remove(&self.path).err()).nth(2) {
            tracing::warn!(%error, folder = %self.path.display(), "could not remove the cache");
        }
    }
}

/// The lock file goes last, so that a later sweep can finish the job.
fn remove(folder: &Path) -> io::Result<()> {
    match fs::remove_dir_all(folder.join("chunks")) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => fs::remove_dir_all(folder),
    }
}

/// Removes this user's private folders whose process has died. A lock tells, where a process id
/// would not: containers can share `/dev/shm`.
fn sweep(parent: &Path) {
    let user = rustix::process::geteuid().as_raw();
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let ours = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry
                .metadata()
                .is_ok_and(|it| it.is_dir() && it.uid() == user);
        if ours && File::open(entry.path().join(OWNER)).is_ok_and(|it| it.try_lock().is_ok()) {
            let _ = remove(&entry.path());
        }
    }
}

/// Half of the smallest of the folder's filesystem, the machine's memory and the container's.
pub(super) fn default_budget(folder: &Path) -> Result<u64, NodeError> {
    fs::create_dir_all(folder).map_err(NodeError::io(folder))?;
    let stat = rustix::fs::statvfs(folder).map_err(|errno| NodeError::io(folder)(errno.into()))?;
    let filesystem = Some(stat.f_blocks.saturating_mul(stat.f_frsize)).filter(|&bytes| bytes > 0);
    let smallest = filesystem.into_iter().chain(usable_memory()).min();
    Ok(smallest.unwrap_or(2 << 30) / 2)
}

/// The id under which the folder's chunks were planned. A folder that has none gets `fresh`.
pub(super) fn remembered_id(folder: &Path, fresh: String) -> Result<String, NodeError> {
    let path = folder.join(NODE_ID);
    match fs::read_to_string(&path) {
        Ok(id) if !id.trim().is_empty() => return Ok(id.trim().to_owned()),
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            return Err(NodeError::io(&path)(error));
        }
        _ => {}
    }
    // A full filesystem must not keep the node from serving.
    if let Err(error) = fs::write(&path, format!("{fresh}\n")) {
        tracing::warn!(%error, file = %path.display(), "could not record the node's id");
    }
    Ok(fresh)
}
