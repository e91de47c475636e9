//! Opens the files of a listing, and sorts out those that are not Parquet or cannot be read.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::file::ParquetFile;
use super::footers::Footers;
use crate::error::{OriginError, Result};
use crate::stores::access::Stores;
use crate::stores::counters::Purpose;
use crate::stores::listing::found::{Kind, Listed, Listing};
use crate::stores::version::FileRef;

const PARALLEL_FOOTERS: usize = 32;
/// Restoring an archived object changes nothing in a listing, so it must be asked for again. A few
/// are asked for with each listing, and many only this often.
const RETRY_MANY: Duration = Duration::from_secs(30);

const EXTENSIONS: [&str; 3] = ["parquet", "parq", "pq"];
const MAGIC: [&[u8]; 2] = [b"PAR1", b"PARE"];
/// The extensions and names of files that are taken to be notes when their bytes cannot be seen.
const NOTES: [&str; 8] = [
    "csv", "html", "json", "log", "manifest", "md", "readme", "txt",
];

/// A listing, and what each of its files turned out to be.
pub(super) struct Opened {
    pub listing: Listing,
    pub files: Vec<Found>,
    /// When the unreadable files were last asked for.
    tried: Mutex<Instant>,
}

#[derive(Clone)]
pub(super) enum Found {
    Parquet(Arc<ParquetFile>),
    /// Neither named nor beginning like Parquet.
    Skipped,
    /// It may hold rows of the table.
    Unreadable(OriginError),
}

impl Opened {
    /// Opens what `last` does not know, or returns `None` if nothing differs from it.
    pub(super) async fn new(
        listing: Listing,
        last: Option<&Self>,
        (stores, footers): (&Stores, &Footers),
    ) -> Result<Option<Self>> {
        let retry = last.is_some_and(Self::takes_retry);
        let same = last.filter(|last| last.listing == listing);
        if same.is_some() && !retry {
            return Ok(None);
        }
        // The footer cache may be smaller than the table, so the last listing is asked first.
        let known = |file: &FileRef| {
            let found = last?.find(file)?;
            (!retry || found.fault().is_none()).then(|| found.clone())
        };
        let is_alone = listing.kind == Kind::File;
        let mut opening = Vec::with_capacity(listing.files.len());
        for listed in &listing.files {
            let known = known(&listed.file);
            opening.push(async move {
                match known {
                    Some(found) => Ok(found),
                    // Boxed, so that the files that wait their turn take little room.
                    None => Box::pin(open(stores, footers, listed, is_alone)).await,
                }
            });
        }
        let opening = stream::iter(opening).buffered(PARALLEL_FOOTERS);
        let files: Vec<Found> = opening.try_collect().await?;
        for (listed, found) in listing.files.iter().zip(&files) {
            if last.and_then(|last| last.find(&listed.file)).is_none() {
                found.log(&listed.file.url);
            }
        }
        let tried = last.map_or_else(Instant::now, |last| *last.tried.lock());
        let opened = Self {
            listing,
            files,
            tried: Mutex::new(tried),
        };
        let is_new = same.is_none_or(|last| last.faults().count() != opened.faults().count());
        Ok(is_new.then_some(opened))
    }

    pub(super) fn faults(&self) -> impl Iterator<Item = &OriginError> {
        self.files.iter().filter_map(Found::fault)
    }

    /// Whether to ask for the unreadable files again now.
    fn takes_retry(&self) -> bool {
        let mut tried = self.tried.lock();
        let count = self.faults().count();
        let is_due = count > 0 && (count <= PARALLEL_FOOTERS || tried.elapsed() > RETRY_MANY);
        if is_due {
            *tried = Instant::now();
        }
        is_due
    }

    fn find(&self, file: &FileRef) -> Option<&Found> {
        let found = (self.listing.files).binary_search_by(|entry| entry.file.cmp(file));
        self.files.get(found.ok()?)
    }
}

impl Found {
    pub(super) fn parquet(&self) -> Option<&Arc<ParquetFile>> {
        match self {
            Self::Parquet(file) => Some(file),
            _ => None,
        }
    }

    fn fault(&self) -> Option<&OriginError> {
        match self {
            Self::Unreadable(fault) => Some(fault),
            _ => None,
        }
    }

    fn log(&self, file: &str) {
        match self {
            Self::Parquet(_) => {}
            Self::Skipped => tracing::warn!(?file, "passing over a file that is not Parquet"),
            Self::Unreadable(error) => {
                tracing::warn!(error = ?error.to_string(), "queries that need this file will fail")
            }
        }
    }
}

/// A file that `is_alone` is the one that the table's location names, so it must be Parquet.
async fn open(
    stores: &Stores,
    footers: &Footers,
    listed: &Listed,
    is_alone: bool,
) -> Result<Found> {
    let error = match footers.open(stores, &listed.file).await {
        Ok(file) => return Ok(Found::Parquet(file)),
        Err(error) if is_alone => return Err(error),
        Err(error) => error,
    };
    let path = Path::new(&listed.relative);
    let kind = path.extension().or(path.file_name()).unwrap_or_default();
    let is_one_of = |kinds: &[&str]| kinds.iter().any(|it| kind.eq_ignore_ascii_case(it));
    if error.is_out_of_reach() {
        return Ok(if is_one_of(&NOTES) {
            Found::Skipped
        } else {
            Found::Unreadable(error)
        });
    }
    let is_other = matches!(error, OriginError::InvalidFile { .. })
        && !is_one_of(&EXTENSIONS)
        && !begins_like_parquet(stores, &listed.file).await?;
    if is_other {
        Ok(Found::Skipped)
    } else {
        Err(error)
    }
}

async fn begins_like_parquet(stores: &Stores, file: &FileRef) -> Result<bool> {
    let start = 0..file.size.min(4);
    let (start, _) = stores.read(file, &[start], Purpose::Footer).await?;
    Ok(MAGIC.iter().any(|magic| magic.starts_with(&start[0])))
}
