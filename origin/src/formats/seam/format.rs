//! The trait that a table format implements.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::Fields;
use futures::future::BoxFuture;

use super::contents::Contents;
use super::data_file::DataFile;
use crate::error::Result;
use crate::stores::access::Stores;
use crate::stores::location::Location;
use crate::stores::version::FileRef;

/// What a table's definition says besides its location.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct TableOptions {
    /// The [name](TableFormat::name) of its format. Without one, the location decides.
    pub format: Option<String>,
    /// The declared columns. If there are none, the table has those of its files.
    pub columns: Fields,
    /// The partition columns whose types are declared.
    pub partitions: Fields,
    /// Options that the format defines, such as a delimiter.
    pub settings: BTreeMap<String, String>,
    /// The earlier state to read, of a table that has a log.
    pub as_of: Option<AsOf>,
}

/// A point in a table's history.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum AsOf {
    /// A Delta version, or the id of an Iceberg snapshot.
    Version(i64),
    /// The last commit at or before so many microseconds from 1970, in UTC.
    Timestamp(i64),
}

/// A way to keep a table in files.
pub trait TableFormat: Send + Sync {
    /// The name, in lower case, by which table options and file versions refer to it.
    fn name(&self) -> &'static str;

    /// The table as it is now, with every write that ended before this call.
    ///
    /// `previous` is the last answer for the same location and options. `None` says that it still
    /// holds. After [`OriginError::Changed`](crate::error::OriginError::Changed), this is called again.
    fn contents<'a>(
        &'a self,
        stores: &'a Stores,
        location: &'a Location,
        options: &'a TableOptions,
        previous: Option<&'a Contents>,
    ) -> BoxFuture<'a, Result<Option<Contents>>>;

    /// Opens a file from its reference alone, as a worker does with one that another node listed.
    fn open<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a FileRef,
    ) -> BoxFuture<'a, Result<Arc<dyn DataFile>>>;
}
