//! What can go wrong when a table is resolved, scanned or cached.

use std::error::Error as StdError;

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use hangar_origin::OriginError;
use hangar_store::StoreError;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure of Hangar. Inside a query it arrives as [`DataFusionError::External`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No table has this name.
    #[error("table {table:?} does not exist")]
    UnknownTable {
        /// The name that was asked for.
        table: String,
    },
    /// The table has no such column.
    #[error("table {table:?} has no column {column:?}")]
    UnknownColumn {
        /// The table.
        table: String,
        /// The name that was asked for.
        column: String,
    },
    /// The files changed a column after the query was planned. Planning it again succeeds.
    #[error("column {column:?} of table {table:?} changed after the query was planned")]
    SchemaChanged {
        /// The table.
        table: String,
        /// The column that went, or took another type.
        column: String,
    },
    /// Another node stopped doing its part of a query after rows had been returned.
    #[error("node {node} failed during the query: {cause}")]
    NodeFailed {
        /// The node.
        node: hangar_planner::NodeId,
        /// What became of the call to it.
        cause: String,
    },
    /// The origin could not be listed or read.
    #[error("{0}")]
    Origin(#[from] OriginError),
    /// A chunk could not be encoded, kept or read.
    #[error("{0}")]
    Store(#[from] StoreError),
    /// The control plane refused or could not be reached.
    #[error("{0}")]
    Cluster(#[from] hangar_cluster::ClusterError),
    /// DataFusion could not plan or run something.
    #[error("{0}")]
    DataFusion(#[from] DataFusionError),
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::DataFusion(error.into())
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        match error {
            Error::DataFusion(error) => error,
            other => Self::External(Box::new(other)),
        }
    }
}

/// `error` and its sources, outermost first.
pub(crate) fn causes<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |error| (*error).source())
}
