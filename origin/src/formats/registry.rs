//! The formats that a process can read, and which of them a location holds.

use std::sync::Arc;

use parking_lot::RwLock;

pub(crate) use super::iceberg::folder::is_iceberg_metadata;
use super::iceberg::table::Iceberg;
use super::parquet::table::ParquetFolder;
use super::seam::contents::Contents;
use super::seam::format::{TableFormat, TableOptions};
use super::text::survey::cache::Surveys;
use super::text::table::TextFolder;
use crate::error::{OriginError, Result};
use crate::stores::access::Stores;
use crate::stores::location::Location;

/// The formats that keep a log: as a listing reports them, and by name.
const WITH_LOGS: [(&str, &str); 2] = [("Delta Lake", "delta"), ("Iceberg", "iceberg")];

pub(crate) struct Formats {
    pub(crate) parquet: Arc<ParquetFolder>,
    pub(crate) iceberg: Arc<Iceberg>,
    pub(crate) surveys: Arc<Surveys>,
    all: RwLock<Vec<Arc<dyn TableFormat>>>,
}

impl Default for Formats {
    fn default() -> Self {
        let parquet = Arc::new(ParquetFolder::default());
        let iceberg = Arc::new(Iceberg::new(parquet.clone()));
        let all: Vec<Arc<dyn TableFormat>> = vec![parquet.clone(), iceberg.clone()];
        let surveys = Arc::default();
        Self {
            parquet,
            iceberg,
            all: RwLock::new([all, TextFolder::both(&surveys).into()].concat()),
            surveys,
        }
    }
}

impl Formats {
    pub(crate) fn register(&self, format: Arc<dyn TableFormat>) {
        self.all.write().push(format);
    }

    /// The format of this name, or Parquet if there is no name. `url` is what it is to read.
    pub(crate) fn get(&self, name: Option<&str>, url: &str) -> Result<Arc<dyn TableFormat>> {
        let name = name.unwrap_or(self.parquet.name());
        let all = self.all.read();
        let found = all.iter().find(|format| format.name() == name);
        found.cloned().ok_or_else(|| {
            OriginError::unavailable(url, format!("there is no table format named {name:?}"))
        })
    }

    /// The table at `location` and the name of its format. `previous` is the last such answer,
    /// and no contents say that it still holds.
    pub(crate) async fn contents(
        &self,
        stores: &Stores,
        location: &Location,
        options: &TableOptions,
        previous: Option<(&str, &Contents)>,
    ) -> Result<(&'static str, Option<Contents>)> {
        let url = location.text();
        let read = async |name: Option<&str>| {
            let format = self.get(name, &url)?;
            let previous = previous.filter(|(name, _)| *name == format.name());
            let contents = format.contents(stores, location, options, previous.map(|it| it.1));
            Ok((format.name(), contents.await?))
        };
        if options.format.is_some() {
            return read(options.format.as_deref()).await;
        }
        let known = previous.map(|(name, _)| name).filter(|name| has_log(name));
        if let Some(name) = known.or(is_iceberg_metadata(&url).then_some("iceberg")) {
            // Without its log, the folder's files must not pass for the table.
            return read(Some(name)).await;
        }
        // A listing refuses a folder that holds a log.
        match read(None).await {
            Err(refusal @ OriginError::TableFormat { format, .. }) => {
                let Some((_, name)) = WITH_LOGS.iter().find(|(title, _)| *title == format) else {
                    return Err(refusal);
                };
                match stores.holds_log(location, format).await? {
                    true => read(Some(name)).await,
                    false => Err(refusal),
                }
            }
            outcome => outcome,
        }
    }
}

/// Whether the format of this name keeps a log, and so has a history and takes no `INSERT`.
pub fn has_log(format: &str) -> bool {
    WITH_LOGS.iter().any(|(_, name)| *name == format)
}
