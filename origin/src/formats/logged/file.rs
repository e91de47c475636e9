//! A Parquet file that a log names: opened on demand, once, and shared by the snapshots that have it.

use std::fmt;
use std::hash::Hash;
use std::sync::Arc;

use arrow::datatypes::Fields;
use futures::future::BoxFuture;
use tokio::sync::OnceCell;
use xxhash_rust::xxh3::Xxh3Default;

use super::described::Described;
use super::entry::LogEntry;
use crate::error::{OriginError, Result};
use crate::formats::parquet::any_case;
use crate::formats::parquet::by_id::ById;
use crate::formats::parquet::file::ParquetFile;
use crate::formats::parquet::file_ids::FileIds;
pub(crate) use crate::formats::parquet::file_ids::MappedName;
use crate::formats::parquet::table::ParquetFolder;
use crate::formats::seam::contents::{Logged, TableFile};
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::mask::Mask;
use crate::schema::names::{Spellings, names};
use crate::stores::access::Stores;
use crate::stores::version::FileRef;

/// Far beyond any real file, and low enough that sums over a table cannot overflow.
const MAX_ROWS: u64 = 1 << 40;

/// How a table's keyed fields are found in a file.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Matching {
    /// By their names, in any letter case. These are the top-level ones.
    Names(Fields),
    /// By the field ids in their names.
    Ids {
        /// For a file that has no ids.
        mapping: Option<Arc<[MappedName]>>,
        /// The values, as JSON, of fields that the file may lack.
        constants: Vec<(i32, String)>,
    },
}

pub(crate) struct LoggedFile {
    parquet: Arc<ParquetFolder>,
    file: FileRef,
    rows: Option<u64>,
    matching: Matching,
    entry: Arc<dyn LogEntry>,
    identity: u128,
    footer: OnceCell<Arc<ParquetFile>>,
    mask: OnceCell<Option<Mask>>,
    /// Set last.
    opened: OnceCell<Arc<dyn DataFile>>,
}

impl LoggedFile {
    pub(crate) fn new(
        parquet: Arc<ParquetFolder>,
        file: FileRef,
        rows: Option<u64>,
        matching: Matching,
        entry: Arc<dyn LogEntry>,
    ) -> Arc<Self> {
        let mut hash = Xxh3Default::new();
        (&file, entry.deletes()).hash(&mut hash);
        // Names are in the snapshot's fingerprint already.
        if matches!(matching, Matching::Ids { .. }) {
            matching.hash(&mut hash);
        }
        Arc::new(Self {
            identity: hash.digest128(),
            rows: rows.filter(|rows| (1..=MAX_ROWS).contains(rows)),
            parquet,
            file,
            matching,
            entry,
            footer: OnceCell::new(),
            mask: OnceCell::new(),
            opened: OnceCell::new(),
        })
    }

    pub(crate) fn size(&self) -> u64 {
        self.file.size
    }

    /// Takes what `old`, the same file in another snapshot, has read and still holds.
    pub(crate) fn inherit(&self, old: &Self) {
        let Some(footer) = old.footer.get().filter(|_| old.file == self.file) else {
            return;
        };
        let _ = self.footer.set(footer.clone());
        if let Some(mask) = old.mask.get()
            && old.entry.deletes() == self.entry.deletes()
            && let Ok(data) = self.matching.apply(footer.clone())
        {
            let _ = self.mask.set(mask.clone());
            let _ = self.opened.set(data);
        }
    }

    /// The file as it is known now: opened, or a placeholder.
    pub(crate) fn table_file(self: &Arc<Self>) -> TableFile {
        let opened = self.opened.get().cloned();
        let is_placeholder = opened.is_none();
        let mask = opened.as_ref().and(self.mask.get()).cloned().flatten();
        let data = Described {
            file: self.file.clone(),
            rows: self.rows,
            entry: self.entry.clone(),
            opened,
        };
        TableFile {
            logged: Some(self.clone()),
            is_placeholder,
            ..TableFile::new(Arc::new(data), mask)
        }
    }

    async fn read(&self, stores: &Stores) -> Result<Arc<dyn DataFile>> {
        let footer = || read_footer(&self.parquet, stores, &self.file);
        let footer = self.footer.get_or_try_init(footer).await?;
        let data = self.matching.apply(footer.clone())?;
        let mask = || async {
            match self.entry.deletes() {
                Some(_) => self.entry.mask(stores, &*data).await,
                None => Ok(None),
            }
        };
        self.mask.get_or_try_init(mask).await?;
        Ok(data)
    }
}

impl Logged for LoggedFile {
    fn identity(&self) -> u128 {
        self.identity
    }

    fn current(self: Arc<Self>) -> TableFile {
        self.table_file()
    }

    fn open<'a>(&'a self, stores: &'a Stores) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            // Boxed, so that the files that wait their turn take little room.
            let read = || Box::pin(self.read(stores));
            self.opened.get_or_try_init(read).await.map(drop)
        })
    }
}

impl fmt::Debug for LoggedFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LoggedFile").field(&self.file).finish()
    }
}

impl Matching {
    fn apply(&self, file: Arc<ParquetFile>) -> Result<Arc<dyn DataFile>> {
        match self {
            Self::Names(fields) => {
                let mut spellings = Spellings::default();
                spellings.add(names(fields));
                spellings.add(names(file.schema().fields()));
                Ok(
                    match any_case::reference(file.file_ref(), file.schema(), &spellings) {
                        Some(reference) => Arc::new(file.decoded_as(reference)?),
                        None => file.clone(),
                    },
                )
            }
            Self::Ids { mapping, constants } => {
                let ids = FileIds::new(&file, mapping.as_deref(), constants)?;
                Ok(Arc::new(ById::new(file, &ids)?))
            }
        }
    }
}

/// Opens a Parquet file that a log names and no snapshot lists, such as one of deletes.
pub(crate) async fn open_parquet(
    parquet: &ParquetFolder,
    stores: &Stores,
    file: &FileRef,
    matching: &Matching,
) -> Result<Arc<dyn DataFile>> {
    matching.apply(read_footer(parquet, stores, file).await?)
}

async fn read_footer(
    parquet: &ParquetFolder,
    stores: &Stores,
    file: &FileRef,
) -> Result<Arc<ParquetFile>> {
    match parquet.footer(stores, file).await {
        Err(OriginError::Changed { url }) => Err(match stores.stat(&url).await {
            Ok(FileRef { size, .. }) if size != file.size => {
                let reason = format!(
                    "it has {size} bytes, and its table's log says {}",
                    file.size
                );
                OriginError::invalid_file(&url, reason)
            }
            Ok(_) => file.changed(),
            Err(error) => error,
        }),
        outcome => outcome,
    }
}
