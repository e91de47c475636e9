//! The formats that a process can read, and which of them a location holds.

use std::sync::Arc;

use parking_lot::RwLock;

use super::delta::Delta;
pub(crate) use super::iceberg::folder::is_iceberg_metadata;
use super::iceberg::table::Iceberg;
use super::parquet::table::ParquetFolder;
use super::seam::contents::Contents;
use super::seam::format::{TableFormat, TableOptions};
use super::text::survey::cache::Surveys;
use super::text::table::TextFolder;
use crate::error::{OriginError, Result};
use crate::stores::access::Stores;
use crate::stores::listing::logs::holds_log;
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
        let delta = Arc::new(Delta::new(parquet.clone()));
        let all: Vec<Arc<dyn TableFormat>> = vec![parquet.clone(), delta, iceberg.clone()];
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
            if options.as_of.is_some() && !has_log(format.name()) {
                let reason = "only Delta Lake and Iceberg tables have earlier versions";
                return Err(OriginError::invalid_location(&url, reason));
            }
            let previous = previous.filter(|(name, _)| *name == format.name());
            let contents = format.contents(stores, location, options, previous.map(|it| it.1));
            Ok((format.name(), contents.await?))
        };
        if options.format.is_some() {
            return read(options.format.as_deref()).await;
        }
        // Even if the log has gone: the folder's files must not pass for the table.
        if let Some((name, _)) = previous.filter(|(name, _)| has_log(name)) {
            return read(Some(name)).await;
        }
        if options.as_of.is_some() || is_iceberg_metadata(&url) {
            return read(format_of_log(stores, location).await?).await;
        }
        // A listing refuses a folder that holds a log.
        match read(None).await {
            Err(refusal @ OriginError::TableFormat { .. }) => {
                read(Some(format_of_log(stores, location).await?.ok_or(refusal)?)).await
            }
            outcome => outcome,
        }
    }
}

/// Whether the format of this name keeps a log, and so has a history and takes no `INSERT`.
pub fn has_log(format: &str) -> bool {
    WITH_LOGS.iter().any(|(_, name)| *name == format)
}

/// The format of the table at `location`, if it has a log. No data folder is listed.
pub(crate) async fn format_of_log(
    stores: &Stores,
    location: &Location,
) -> Result<Option<&'static str>> {
    if is_iceberg_metadata(&location.text()) {
        return Ok(Some("iceberg"));
    }
    for (title, name) in WITH_LOGS {
        if holds_log(stores, location.place(), title).await? {
            return Ok(Some(name));
        }
    }
    Ok(None)
}
