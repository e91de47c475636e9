//! The formats that a process can read, by name.

use std::sync::Arc;

use parking_lot::RwLock;

use super::parquet::table::ParquetFolder;
use super::seam::format::TableFormat;
use crate::error::{OriginError, Result};

pub(crate) struct Formats {
    pub(crate) parquet: Arc<ParquetFolder>,
    all: RwLock<Vec<Arc<dyn TableFormat>>>,
}

impl Default for Formats {
    fn default() -> Self {
        let parquet = Arc::new(ParquetFolder::default());
        let all: Vec<Arc<dyn TableFormat>> = vec![parquet.clone()];
        Self {
            parquet,
            all: RwLock::new(all),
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
}
