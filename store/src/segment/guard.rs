//! Keeps other programs from changing a segment under its readers.
//!
//! A chunk is verified once and then read in place, so an edit would give wrong rows and a
//! truncation SIGBUS. On Linux a read lease prevents both: the kernel holds back whoever opens the
//! file for writing until its mapping is gone, for up to `fs.lease-break-time` (45 seconds). The
//! store looks for such a writer, and lets go of the segment.

use std::{
    fs::{File, Metadata},
    io::{self, ErrorKind},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::Path,
    time::{Duration, Instant},
};

use rustix::fs::OFlags;

/// A child that is being forked shares, for a moment, the descriptor that wrote a segment.
const WRITER_PATIENCE: Duration = Duration::from_secs(1);

/// What a segment's file was like when it was mapped.
pub(super) struct Guard {
    stat: Metadata,
    /// Not every filesystem has leases. Without one, a change is only seen afterwards.
    leased: bool,
}

impl Guard {
    /// The lease outlives the descriptor, for as long as a mapping of it does.
    pub fn take(file: &File) -> io::Result<Self> {
        let start = Instant::now();
        loop {
            match lease(file) {
                Lease::Contested if start.elapsed() < WRITER_PATIENCE => {
                    std::thread::sleep(Duration::from_millis(2));
                }
                Lease::Contested => return Err(io::Error::other("it is open for writing")),
                lease => {
                    let (stat, leased) = (file.metadata()?, lease == Lease::Granted);
                    return Ok(Self { stat, leased });
                }
            }
        }
    }

    /// Whether the file has been changed, or a writer waits to change it. One that has lost its
    /// name counts too: it may live on under another, where no writer could be seen.
    pub fn is_disturbed(&self, path: &Path) -> bool {
        let mut options = File::options();
        // Whatever has taken its name may be a pipe.
        options
            .read(true)
            .custom_flags(OFlags::NONBLOCK.bits() as i32);
        let identity = |it: &Metadata| (it.ino(), it.len(), it.mtime(), it.mtime_nsec());
        match options.open(path).and_then(|it| Ok((it.metadata()?, it))) {
            Ok((now, file)) => {
                identity(&now) != identity(&self.stat)
                    || self.leased && lease(&file) == Lease::Contested
            }
            Err(error) => matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory),
        }
    }
}

#[derive(PartialEq)]
enum Lease {
    Granted,
    /// A writer has the file open, or waits to.
    Contested,
    Unsupported,
}

#[cfg(target_os = "linux")]
fn lease(file: &File) -> Lease {
    use std::os::fd::AsRawFd;

    const F_SETSIG: libc::c_int = 10;
    /// NFS, SMB 2 and CIFS refuse a lease as if there were a writer.
    const NETWORKED: [u32; 3] = [0x6969, 0xfe53_4d42, 0xff53_4d42];

    // The kernel announces a writer by SIGIO, which would end the process. SIGURG is ignored.
    for (command, argument) in [(F_SETSIG, libc::SIGURG), (libc::F_SETLEASE, libc::F_RDLCK)] {
        // SAFETY: the descriptor is open, and both commands take an integer and touch no memory.
        if unsafe { libc::fcntl(file.as_raw_fd(), command, argument) } != 0 {
            let is_contested = io::Error::last_os_error().kind() == ErrorKind::WouldBlock
                && rustix::fs::fstatfs(file)
                    .is_ok_and(|it| !NETWORKED.contains(&(it.f_type as u32)));
            return if is_contested {
                Lease::Contested
            } else {
                Lease::Unsupported
            };
        }
    }
    Lease::Granted
}

#[cfg(not(target_os = "linux"))]
fn lease(_: &File) -> Lease {
    Lease::Unsupported
}
