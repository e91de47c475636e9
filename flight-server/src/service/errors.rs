//! Errors as gRPC statuses.

use std::fmt::Display;

use hangar_datafusion::{ErrorKind, SqlError};
use tonic::{Code, Status};

/// A message travels percent-encoded in a header, and clients drop headers past 8 KiB.
const LONGEST_MESSAGE: usize = 2000;

pub(crate) fn status(code: Code, message: impl Display) -> Status {
    let mut text = message.to_string();
    if text.len() > LONGEST_MESSAGE {
        // The cause is at the start or the end; the middle is the user's own text.
        let head = text.floor_char_boundary(LONGEST_MESSAGE / 2);
        let tail = text.ceil_char_boundary(text.len() - LONGEST_MESSAGE / 2);
        text.replace_range(head..tail, " ... ");
    }
    Status::new(code, text)
}

pub(crate) fn invalid(message: impl Display) -> Status {
    status(Code::InvalidArgument, message)
}

pub(crate) fn unsupported(what: impl Display) -> Status {
    status(Code::Unimplemented, format_args!("{what} is not supported"))
}

pub(crate) fn internal(error: impl Display) -> Status {
    tracing::error!(error = ?error.to_string(), "a call failed");
    status(Code::Internal, error)
}

pub(crate) fn failed(error: impl Into<SqlError>) -> Status {
    let error = error.into();
    let code = match error.kind() {
        ErrorKind::InvalidArgument => Code::InvalidArgument,
        ErrorKind::NotFound => Code::NotFound,
        ErrorKind::AlreadyExists => Code::AlreadyExists,
        ErrorKind::PermissionDenied => Code::PermissionDenied,
        ErrorKind::ResourceExhausted => Code::ResourceExhausted,
        ErrorKind::Unsupported => Code::Unimplemented,
        ErrorKind::Aborted => Code::Aborted,
        ErrorKind::Unavailable => Code::Unavailable,
        _ => return internal(error),
    };
    status(code, error)
}
