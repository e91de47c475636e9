//! Delta Lake. `delta_kernel` replays the log, and gives the live files with their partition values,
//! statistics and deletion vectors. It reads no data, and reaches the log only through `engine`.

mod bounds;
mod columns;
mod engine;
mod entry;
mod files;
mod listing;
mod log_store;
mod partitions;
mod replay;
mod vectors;

use std::sync::Arc;

use futures::future::BoxFuture;

use self::files::{Assembly, Files};
use self::listing::{LogListing, News};
use self::replay::Replayed;
use super::parquet::table::ParquetFolder;
use super::seam::contents::Contents;
use super::seam::data_file::DataFile;
use super::seam::format::{AsOf, TableFormat, TableOptions};
use crate::error::Result;
use crate::stores::access::{Stores, blocking};
use crate::stores::location::Location;
use crate::stores::version::FileRef;

pub(crate) struct Delta {
    parquet: Arc<ParquetFolder>,
}

/// What one reading of the log leaves for the next.
struct Memo {
    listing: LogListing,
    replayed: Replayed,
    files: Files,
}

impl Delta {
    pub(crate) fn new(parquet: Arc<ParquetFolder>) -> Self {
        Self { parquet }
    }

    async fn read(
        &self,
        stores: &Stores,
        root: &Location,
        as_of: Option<AsOf>,
        last: Option<Arc<Memo>>,
    ) -> Result<Option<Contents>> {
        let news = match &last {
            Some(last) => last.listing.news(stores, root).await?,
            None => News::Unknown,
        };
        let (listing, base) = match (news, &last) {
            (News::None, _) => return Ok(None),
            (News::Commits(_), Some(last)) if last.is_settled(as_of) => return Ok(None),
            (News::Commits(listing), Some(last)) if as_of.is_none() => {
                (listing, Some(last.replayed.clone()))
            }
            _ => (LogListing::read(stores, root).await?, None),
        };
        let replaying = engine::run(stores, root, listing.objects(), move |engine| {
            Replayed::new(engine, base, as_of)
        });
        let replayed = replaying.await?;
        let assembly = Assembly {
            parquet: self.parquet.clone(),
            guard: stores.guard(root),
            root: root.clone(),
        };
        blocking(&root.text(), move || {
            let (contents, files) = assembly.run(&replayed, last.as_ref().map(|it| &it.files))?;
            let memo = Arc::new(Memo {
                listing,
                replayed,
                files,
            });
            Ok(Some(Contents {
                memo: Some(Box::new(memo)),
                ..contents
            }))
        })
        .await
    }
}

impl Memo {
    /// Whether no later commit can change which version `as_of` means.
    fn is_settled(&self, as_of: Option<AsOf>) -> bool {
        match as_of {
            Some(AsOf::Version(_)) => true,
            Some(AsOf::Timestamp(_)) => self.replayed.version() < self.listing.version(),
            None => false,
        }
    }
}

impl TableFormat for Delta {
    fn name(&self) -> &'static str {
        "delta"
    }

    fn contents<'a>(
        &'a self,
        stores: &'a Stores,
        location: &'a Location,
        options: &'a TableOptions,
        previous: Option<&'a Contents>,
    ) -> BoxFuture<'a, Result<Option<Contents>>> {
        let last = previous.and_then(|it| it.memo.as_ref()?.downcast_ref::<Arc<Memo>>());
        Box::pin(self.read(stores, location, options.as_of, last.cloned()))
    }

    fn open<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a FileRef,
    ) -> BoxFuture<'a, Result<Arc<dyn DataFile>>> {
        self.parquet.open(stores, file)
    }
}
