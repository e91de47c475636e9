//! A location as a table for the length of one query, as in `FROM 'trips.csv'`.

use std::sync::Arc;

use hangar_origin::Location;
use hangar_origin::seam::TableOptions;

use super::{Pins, TableVersion, Tables};
use crate::base::error::Result;

impl Tables {
    /// Makes `name` mean `location` in the query that is being planned. No other query can find it
    /// by that name, so the caller's check of who may read it is the only way in.
    pub(crate) async fn pin_path(&self, name: &str, location: Location) -> Result<()> {
        let list = |max_staleness| async move {
            let (origins, mut options) = (self.chunks.origins(), TableOptions::default());
            let format = match origins.format_of_log(&location).await? {
                Some(format) => Some(format),
                None => origins.text_format(&location).await?,
            };
            options.format = format.map(String::from);
            let snapshot = origins
                .snapshot_with(&location, &options, max_staleness)
                .await?;
            Ok(Arc::new(TableVersion::new(name, location, snapshot)))
        };
        if let Some(pins) = Pins::current() {
            pins.pin(name, list).await?;
        }
        Ok(())
    }
}
