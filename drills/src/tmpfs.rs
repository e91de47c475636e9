//! Small filesystems that only this process and its children see.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

const INSIDE: &str = "HANGAR_DRILL_INSIDE_NAMESPACE";

/// Starts this program again in a mount namespace of its own, which needs no root.
pub fn enter_namespace() -> Result<()> {
    if std::env::var_os(INSIDE).is_some() {
        return Ok(());
    }
    let error = Command::new("unshare")
        .arg("-rm")
        .arg(std::env::current_exe()?)
        .args(std::env::args_os().skip(1))
        .env(INSIDE, "1")
        .exec();
    Err(error).context("cannot run `unshare -rm`")
}

pub struct Tmpfs(TempDir);

impl Tmpfs {
    pub fn mount(bytes: u64) -> Result<Self> {
        let folder = TempDir::new()?;
        let options = format!("size={bytes}");
        let mut mount = Command::new("mount");
        mount.args(["-t", "tmpfs", "-o", &options, "tmpfs"]);
        ensure!(mount.arg(folder.path()).status()?.success(), "mount failed");
        Ok(Self(folder))
    }

    pub fn cache_dir(&self) -> PathBuf {
        self.0.path().join("cache")
    }

    /// At one instant, and with the files that are deleted but still mapped.
    pub fn used_bytes(&self) -> Result<u64> {
        let stat = rustix::fs::statvfs(self.0.path())?;
        Ok((stat.f_blocks - stat.f_bfree) * stat.f_frsize)
    }

    /// Takes all the room that is left.
    pub fn fill(&self) -> Result<()> {
        let mut options = File::options();
        let mut ballast = options.create(true).append(true).open(self.ballast())?;
        let size = rustix::fs::statvfs(self.0.path())?;
        let mut zeros = io::repeat(0).take(size.f_blocks * size.f_frsize + 1);
        match io::copy(&mut zeros, &mut ballast) {
            Err(error) if error.kind() == io::ErrorKind::StorageFull => Ok(()),
            other => anyhow::bail!("the filesystem did not fill: {other:?}"),
        }
    }

    /// Undoes [`fill`](Self::fill).
    pub fn relieve(&self) -> Result<()> {
        Ok(fs::remove_file(self.ballast())?)
    }

    fn ballast(&self) -> PathBuf {
        self.0.path().join("ballast")
    }
}

impl Drop for Tmpfs {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("-l").arg(self.0.path()).status();
    }
}
