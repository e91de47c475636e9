//! A failure on or of another node, in a form that keeps its meaning on the way back.
//!
//! The library sends an error of ours as its text alone, so that text is JSON.

use std::error::Error as StdError;
use std::fmt;
use std::sync::Arc;

use datafusion::common::DataFusionError;
use hangar_origin::OriginError;
use hangar_planner::NodeId;
use serde::{Deserialize, Serialize};
use tonic::{Code, Status};

use crate::base::error::{Error, causes};
use crate::base::sql_error::{ErrorKind, SqlError};
use crate::chunks::describe;

const MARK: &str = "hangar-fault:";
/// A fault travels in a response header.
const MAX_MESSAGE_BYTES: usize = 2000;

/// The kinds in the order of their numbers on the wire.
const KINDS: [ErrorKind; 9] = [
    ErrorKind::Internal,
    ErrorKind::InvalidArgument,
    ErrorKind::NotFound,
    ErrorKind::AlreadyExists,
    ErrorKind::PermissionDenied,
    ErrorKind::ResourceExhausted,
    ErrorKind::Unsupported,
    ErrorKind::Aborted,
    ErrorKind::Unavailable,
];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Fault {
    pub(super) node: NodeId,
    pub(super) cause: Cause,
    pub(super) message: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Cause {
    /// The node did not answer. The others can do its part.
    Lost,
    /// The node takes no plans with this token.
    Denied,
    /// The node cannot run this plan, which can still be run in one process.
    Refused,
    /// The file is no longer the version that was listed.
    Changed(Arc<str>),
    /// The query itself failed, with this one of [`KINDS`].
    Failed(usize),
}

impl Fault {
    pub(super) fn new(node: &NodeId, cause: Cause, message: impl Into<String>) -> Self {
        let mut message = message.into();
        message.truncate(message.floor_char_boundary(MAX_MESSAGE_BYTES));
        Self {
            node: node.clone(),
            cause,
            message,
        }
    }

    /// The fault among the causes of `error`, however many nodes it has passed through.
    pub(super) fn find(error: &DataFusionError) -> Option<Self> {
        causes(error)
            .find_map(|cause| serde_json::from_str(cause.to_string().strip_prefix(MARK)?).ok())
    }

    /// What a call to `node` came to, when it brought no fault back.
    pub(super) fn of_call(node: &NodeId, error: &DataFusionError) -> Self {
        match causes(error).find_map(|cause| cause.downcast_ref::<Status>()) {
            Some(status) => {
                let cause = match status.code() {
                    Code::Unauthenticated | Code::PermissionDenied | Code::Unimplemented => {
                        Cause::Denied
                    }
                    Code::InvalidArgument | Code::ResourceExhausted | Code::OutOfRange => {
                        Cause::Refused
                    }
                    _ => Cause::Lost,
                };
                Self::new(node, cause, describe(status))
            }
            None => Self::new(node, Cause::Refused, error.strip_backtrace()),
        }
    }

    /// What a task on `node` came to.
    pub(super) fn of_task(node: &NodeId, error: DataFusionError) -> Self {
        Self::find(&error).unwrap_or_else(|| {
            let error = SqlError::from(error);
            let cause = match error.find() {
                Some(OriginError::Changed { url }) => Cause::Changed(Arc::clone(url)),
                _ => Cause::Failed(
                    KINDS
                        .iter()
                        .position(|&kind| kind == error.kind())
                        .unwrap_or(0),
                ),
            };
            Self::new(node, cause, error.to_string())
        })
    }

    /// `error` as the caller of the query should see it.
    pub(super) fn for_caller(error: DataFusionError) -> DataFusionError {
        let Some(Self {
            node,
            cause,
            message,
        }) = Self::find(&error)
        else {
            return error;
        };
        match cause {
            Cause::Lost | Cause::Denied | Cause::Refused => Error::NodeFailed {
                node,
                cause: message,
            }
            .into(),
            Cause::Changed(url) => Error::from(OriginError::Changed { url }).into(),
            Cause::Failed(kind) => {
                let kind = KINDS.get(kind).copied().unwrap_or(ErrorKind::Internal);
                SqlError::new(kind, format!("{message} (on node {node})")).into()
            }
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{MARK}{}",
            serde_json::to_string(self).map_err(|_| fmt::Error)?
        )
    }
}

impl StdError for Fault {}

impl From<Fault> for DataFusionError {
    fn from(fault: Fault) -> Self {
        Self::External(Box::new(fault))
    }
}
