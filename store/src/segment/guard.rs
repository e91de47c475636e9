//! Keeps other programs from changing a segment under its readers.
//!
//! A chunk is verified once and then read in place, so an edit would give wrong rows and a
//! truncation SIGBUS. On Linux a read lease prevents both: the kernel holds back whoever opens the
//! file for writing until its mapping is gone, for up to `fs.lease-break-time` (45 seconds). The
//! store looks for such a writer, and lets go of the segment.

use std::{
    fs::{File, Metadata},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::Path,
};

use rustix::fs::OFlags;

/// What a segment's file was like when it was mapped.
pub(super) struct Guard {
    stat: Metadata,
    /// Not every filesystem has leases. Without one, a change is only seen afterwards.
    leased: bool,
}

impl Guard {
    /// The lease outlives the descriptor, for as long as a mapping of it does.
    pub fn take(file: &File) -> io::Result<Self> {
        Ok(Self {
            leased: lease(file).is_ok(),
            stat: file.metadata()?,
        })
    }

    /// Whether the file has been changed, or a writer waits to change it. Deleting or replacing
    /// it leaves the mapped bytes as they are.
    pub fn is_disturbed(&self, path: &Path) -> bool {
        // Whatever has taken its name may be a pipe.
        let flags = OFlags::NONBLOCK | OFlags::NOFOLLOW;
        let mut options = File::options();
        options.read(true).custom_flags(flags.bits() as i32);
        let opened = options.open(path).and_then(|it| Ok((it.metadata()?, it)));
        let Ok((now, file)) = opened else {
            return false;
        };
        let content = |stat: &Metadata| (stat.len(), stat.mtime(), stat.mtime_nsec());
        // No further lease is granted while a writer waits.
        let writer_waits = || lease(&file).is_err_and(|it| it.kind() == io::ErrorKind::WouldBlock);
        now.ino() == self.stat.ino()
            && (content(&now) != content(&self.stat) || self.leased && writer_waits())
    }
}

#[cfg(target_os = "linux")]
fn lease(file: &File) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    const F_SETSIG: libc::c_int = 10;
    // The kernel announces a writer by SIGIO, which would end the process. SIGURG is ignored.
    for (command, argument) in [(F_SETSIG, libc::SIGURG), (libc::F_SETLEASE, libc::F_RDLCK)] {
        // SAFETY: the descriptor is open, and both commands take an integer and touch no memory.
        if unsafe { libc::fcntl(file.as_raw_fd(), command, argument) } != 0 {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn lease(_: &File) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
