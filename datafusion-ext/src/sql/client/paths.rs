//! Who may query a location that is no table, as in `FROM 'trips.csv'`.

use futures::future::BoxFuture;

use super::Client;
use crate::base::sql_error::{Result, SqlError};
use crate::sql::plan::OpenPath;

impl OpenPath for Client {
    fn open<'a>(&'a self, path: &'a str, is_in_view: bool) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            if !self.reads_paths {
                return Err(SqlError::denied(format!(
                    "there is no table {path:?}, and a read-only session cannot query a path or URL"
                )));
            }
            if is_in_view && self.root.allowed_locations.is_some() {
                return Err(SqlError::denied(
                    "on a server, a view cannot read a path or URL: name it with CREATE EXTERNAL TABLE",
                ));
            }
            let location = self.root.allowed_location(path).await?;
            Ok(self.root.tables.pin_path(path, location).await?)
        })
    }
}
