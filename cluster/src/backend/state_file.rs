//! The folder in which the embedded control plane outlives its process.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::base::error::{ClusterError, Result};
use crate::base::format;

const STATE: &str = "state.json";
/// The version of the file. Each value in it has its own.
const FORMAT: u64 = 1;

/// The same keys and values as in etcd, but for the leased ones.
#[derive(Serialize, Deserialize)]
struct State {
    keys: BTreeMap<String, Value>,
}

pub(super) struct StateFile {
    folder: PathBuf,
    lock: File,
}

impl StateFile {
    /// Creates the folder if need be, and keeps other processes out of it.
    pub fn open(folder: &Path) -> Result<Self> {
        let failed = || ClusterError::io(format!("use the state folder {}", folder.display()));
        fs::create_dir_all(folder).map_err(failed())?;
        let lock = File::create(folder.join("state.lock")).map_err(failed())?;
        match lock.try_lock() {
            Ok(()) => Ok(Self {
                folder: folder.to_owned(),
                lock,
            }),
            Err(TryLockError::WouldBlock) => Err(ClusterError::StateInUse(folder.to_owned())),
            Err(TryLockError::Error(cause)) => Err(failed()(cause)),
        }
    }

    pub fn load(&self) -> Result<Vec<(String, Vec<u8>)>> {
        let path = self.folder.join(STATE);
        let name = path.display().to_string();
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            read => read.map_err(ClusterError::io(format!("read {name}")))?,
        };
        let state: State = format::decode(&name, &bytes, FORMAT)?;
        let encode = |(key, value): (String, Value)| (key, value.to_string().into_bytes());
        Ok(state.keys.into_iter().map(encode).collect())
    }

    /// Replaces the file, so that a crash leaves the old state or the new.
    pub fn save<'a>(&self, entries: impl Iterator<Item = (&'a str, &'a [u8])>) -> Result<()> {
        let path = self.folder.join(STATE);
        let draft = path.with_extension("draft");
        let write = || -> io::Result<()> {
            // The values are JSON already, and a large plan is slow to parse and print again.
            let mut text = format!("{{\"format\":{FORMAT},\"keys\":{{").into_bytes();
            for (index, (key, value)) in entries.enumerate() {
                text.extend_from_slice(if index == 0 { b"\n" } else { b",\n" });
                serde_json::to_writer(&mut text, key)?;
                text.push(b':');
                text.extend_from_slice(value);
            }
            text.extend_from_slice(b"\n}}\n");
            let mut file = File::create(&draft)?;
            file.write_all(&text)?;
            file.sync_all()?;
            fs::rename(&draft, &path)?;
            File::open(&self.folder)?.sync_all()
        };
        write().map_err(ClusterError::io(format!("write {}", path.display())))
    }
}

impl Drop for StateFile {
    /// Closing is not enough: a child that is being forked shares the descriptor for a moment.
    fn drop(&mut self) {
        self.lock.unlock().ok();
    }
}
