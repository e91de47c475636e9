//! The commits and checkpoints in a table's `_delta_log`, and what has been added to them.

use std::sync::Arc;

use crate::error::{OriginError, Result};
use crate::stores::access::Stores;
use crate::stores::location::Location;
use crate::stores::log_access::LogObject;

pub(super) const LOG: &str = "_delta_log";
/// After following so many commits, start again from a checkpoint and forget them.
const MAX_FOLLOWED: usize = 10_000;
const VERSION_DIGITS: usize = 20;

/// Checksums, log compactions and `_last_checkpoint` only repeat these, and are not read.
#[derive(Clone)]
pub(super) struct LogListing {
    /// By name.
    objects: Arc<[LogObject]>,
    version: u64,
    followed: usize,
}

pub(super) enum News {
    None,
    /// The listing, with the commits that follow it.
    Commits(LogListing),
    /// The log must be read afresh: it was cleaned up, or another table has taken its place.
    Unknown,
}

impl LogListing {
    pub(super) async fn read(stores: &Stores, root: &Location) -> Result<Self> {
        let objects = list(stores, root, None).await?;
        let Some(version) = objects.last().and_then(version_of) else {
            let reason = format!("there is no Delta commit in {LOG}");
            return Err(OriginError::invalid_log(&root.text(), reason));
        };
        Ok(Self {
            objects: objects.into(),
            version,
            followed: 0,
        })
    }

    pub(super) fn objects(&self) -> Arc<[LogObject]> {
        self.objects.clone()
    }

    pub(super) fn version(&self) -> u64 {
        self.version
    }

    /// One request, which begins at the last known version to see that it is still the same.
    pub(super) async fn news(&self, stores: &Stores, root: &Location) -> Result<News> {
        let from = format!("{:0VERSION_DIGITS$}", self.version);
        let listed = list(stores, root, Some(&from)).await?;
        if !listed.iter().any(|it| Some(it) == self.objects.last()) {
            return Ok(News::Unknown);
        }
        let version = listed.last().and_then(version_of).unwrap_or(self.version);
        let is_new = |it: &LogObject| is_commit(it) && version_of(it) > Some(self.version);
        let commits: Vec<_> = listed.into_iter().filter(is_new).collect();
        let followed = self.followed + commits.len();
        Ok(match version.saturating_sub(self.version) {
            0 => News::None,
            ahead if ahead != commits.len() as u64 || followed > MAX_FOLLOWED => News::Unknown,
            _ => News::Commits(Self {
                objects: self.objects.iter().cloned().chain(commits).collect(),
                version,
                followed,
            }),
        })
    }
}

async fn list(stores: &Stores, root: &Location, after: Option<&str>) -> Result<Vec<LogObject>> {
    let folder = root.join(LOG)?;
    let first = commits_and_checkpoints(stores.list_log(&folder, after).await?);
    let versions: Vec<_> = first.iter().filter_map(version_of).collect();
    if !root.is_local() || versions.windows(2).all(|pair| pair[1] - pair[0] <= 1) {
        return Ok(first);
    }
    // A folder is read in no order, so it may show a new commit and not the one just before it.
    let mut second = commits_and_checkpoints(stores.list_log(&folder, after).await?);
    second.retain(|it| version_of(it).as_ref() <= versions.last());
    Ok(second)
}

fn commits_and_checkpoints(mut objects: Vec<LogObject>) -> Vec<LogObject> {
    objects.retain(|it| is_commit(it) || is_checkpoint(it));
    objects
}

fn split_name(object: &LogObject) -> Option<(u64, &str)> {
    let (digits, kind) = object.name.split_once('.')?;
    let is_version = digits.len() == VERSION_DIGITS && digits.bytes().all(|it| it.is_ascii_digit());
    Some((digits.parse().ok().filter(|_| is_version)?, kind))
}

fn version_of(object: &LogObject) -> Option<u64> {
    Some(split_name(object)?.0)
}

fn is_commit(object: &LogObject) -> bool {
    split_name(object).is_some_and(|(_, kind)| kind == "json")
}

fn is_checkpoint(object: &LogObject) -> bool {
    let is_whole = |kind: &str| kind.ends_with(".parquet") || kind.ends_with(".json");
    split_name(object).is_some_and(|(_, kind)| kind.starts_with("checkpoint.") && is_whole(kind))
}
