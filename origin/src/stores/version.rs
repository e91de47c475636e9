//! File versions, and the text in which they travel.

use std::borrow::Cow;
use std::fs::Metadata;
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use object_store::ObjectMeta;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{OriginError, Result};

const NANOS_PER_SECOND: i128 = 1_000_000_000;
/// Twice the longest timer tick, by which kernels advance file times.
const KERNEL_TICK: Duration = Duration::from_millis(20);
/// File systems that keep no fractions count in seconds, and FAT in pairs of them.
const COARSE_TICK: Duration = Duration::from_millis(2020);
/// `Last-Modified` counts seconds. The rest allows for a little clock skew.
const HTTP_TICK: Duration = Duration::from_millis(1100);
/// Begins a version of the form `as:FORMAT:HOW:` and then the store's own version.
const DECODED_AS: &str = "as:";
const ESCAPED: &AsciiSet = &CONTROLS.add(b':').add(b'%');

/// One version of one file: all that another process needs to read the same bytes.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FileRef {
    /// The file's URL, or the absolute path of a local file.
    pub url: Arc<str>,
    /// Its length in bytes.
    pub size: u64,
    /// Opaque text that changes whenever the bytes may have, or the way that they are decoded.
    pub version: Arc<str>,
}

impl FileRef {
    /// False if the origin gives neither an ETag nor a time. Nothing read from such a file
    /// should be cached: every listing gives it a new `version`.
    pub fn is_versioned(&self) -> bool {
        !matches!(
            Version::parse(self.stored_version()),
            None | Some(Version::Unknown)
        )
    }

    /// The same bytes, decoded by the table format `format` in the way that `how` says.
    ///
    /// Both become part of the version, and so of all that is keyed by it: chunks, plans, tickets
    /// and results. `how` must hold every setting that can change a value or a split, and should
    /// be short. A version with neither means plain Parquet.
    #[doc(hidden)] // for table formats
    #[must_use]
    pub fn decoded_as(&self, format: &str, how: &str) -> Self {
        let [format, how] = [format, how].map(|text| utf8_percent_encode(text, ESCAPED));
        Self {
            version: format!("{DECODED_AS}{format}:{how}:{}", self.stored_version()).into(),
            ..self.clone()
        }
    }

    /// The `format` and `how` that [`decoded_as`](Self::decoded_as) was given.
    #[doc(hidden)] // for table formats
    pub fn decoding(&self) -> Option<(Cow<'_, str>, Cow<'_, str>)> {
        let [format, how, _] = decoded_parts(&self.version)?;
        let plain = |text| percent_decode_str(text).decode_utf8_lossy();
        Some((plain(format), plain(how)))
    }

    /// The version of the bytes alone.
    pub(crate) fn stored_version(&self) -> &str {
        stored_version(&self.version)
    }

    /// A file that a table's log names. Such a file is never written twice, so its version needs
    /// no request. `stamp` tells it from a file that another table once kept at the same URL.
    pub(crate) fn logged(url: Arc<str>, size: u64, stamp: &str) -> Self {
        let version = format!("log:{size}:{:x}", xxh3_64(stamp.as_bytes())).into();
        Self { url, size, version }
    }

    /// The same bytes, with no way of decoding them.
    pub(crate) fn undecoded(&self) -> Self {
        Self {
            version: self.stored_version().into(),
            ..self.clone()
        }
    }

    pub(crate) fn local(url: Arc<str>, stat: &Metadata) -> Self {
        Self {
            url,
            size: stat.len(),
            version: local_version(stat).into(),
        }
    }

    pub(crate) fn remote(url: Arc<str>, object: &ObjectMeta) -> Self {
        let size = object.size;
        let millis = object.last_modified.timestamp_millis();
        let version = match object.e_tag.as_deref() {
            // A weak ETag does not promise equal bytes.
            Some(tag) if !unquoted(tag).is_empty() && !tag.starts_with("W/") => {
                format!("etag:{size}:{tag}")
            }
            _ if millis > 0 => format!("time:{size}:{millis}"),
            _ => format!(
                "none:{size}:{:x}",
                RandomState::new().hash_one(SystemTime::now())
            ),
        };
        Self {
            url,
            size,
            version: version.into(),
        }
    }

    pub(crate) fn parsed_version(&self) -> Result<Version<'_>> {
        Version::parse(self.stored_version()).ok_or_else(|| {
            OriginError::unavailable(
                &self.url,
                format!("'{}' is not a file version", self.version),
            )
        })
    }

    pub(crate) fn changed(&self) -> OriginError {
        OriginError::Changed {
            url: self.url.clone(),
        }
    }
}

fn decoded_parts(version: &str) -> Option<[&str; 3]> {
    let mut parts = version.strip_prefix(DECODED_AS)?.splitn(3, ':');
    Some([parts.next()?, parts.next()?, parts.next()?])
}

pub(crate) fn stored_version(version: &str) -> &str {
    decoded_parts(version).map_or(version, |[.., stored]| stored)
}

/// Whether this is the version of a file that a table's log names.
pub fn is_logged(version: &str) -> bool {
    Version::parse(stored_version(version)) == Some(Version::Logged)
}

/// The device is left out: it differs between hosts that mount one share, and across reboots.
pub(crate) fn local_version(stat: &Metadata) -> String {
    let nanos =
        |seconds: i64, nanos: i64| i128::from(seconds) * NANOS_PER_SECOND + i128::from(nanos);
    let mtime = nanos(stat.mtime(), stat.mtime_nsec());
    let ctime = nanos(stat.ctime(), stat.ctime_nsec());
    format!("inode:{}:{}:{mtime}:{ctime}", stat.len(), stat.ino())
}

/// Azure quotes an ETag in headers but not in listings.
pub(crate) fn unquoted(tag: &str) -> &str {
    tag.trim_matches('"')
}

/// What a version's text says about how to check it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Version<'a> {
    Inode { ctime_nanos: i128 },
    ETag(&'a str),
    Modified { seconds: i64 },
    Logged,
    Unknown,
}

impl<'a> Version<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (kind, rest) = text.split_once(':')?;
        let (_size, rest) = rest.split_once(':')?;
        match kind {
            "inode" => Some(Self::Inode {
                ctime_nanos: rest.rsplit(':').next()?.parse().ok()?,
            }),
            "etag" if rest.bytes().all(|byte| (b' '..=b'~').contains(&byte)) => {
                Some(Self::ETag(rest))
            }
            "time" => Some(Self::Modified {
                seconds: rest.parse::<i64>().ok()? / 1000,
            }),
            "log" => Some(Self::Logged),
            "none" => Some(Self::Unknown),
            _ => None,
        }
    }

    /// How long a write could still leave this version unchanged, because the clock that
    /// stamped it has not ticked. Bytes read after that wait are the last to bear the stamp.
    pub(crate) fn unsettled_for(self, now: SystemTime) -> Duration {
        let (stamp, tick) = match self {
            Self::Inode { ctime_nanos } if ctime_nanos % NANOS_PER_SECOND == 0 => {
                (ctime_nanos, COARSE_TICK)
            }
            Self::Inode { ctime_nanos } => (ctime_nanos, KERNEL_TICK),
            Self::Modified { seconds } => (i128::from(seconds) * NANOS_PER_SECOND, HTTP_TICK),
            Self::ETag(_) | Self::Logged | Self::Unknown => return Duration::ZERO,
        };
        let stamp = Duration::from_nanos(u64::try_from(stamp.max(0)).unwrap_or(u64::MAX));
        let now = now.duration_since(UNIX_EPOCH).unwrap_or_default();
        tick.saturating_sub(now.saturating_sub(stamp))
    }
}
