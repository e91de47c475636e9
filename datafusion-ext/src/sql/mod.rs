//! Statements, settings and system tables.
//!
//! `parse` reads text into a `statement`, `plan` makes DataFusion's logical plan of a query, and a
//! `client` runs the statement under its own settings.

mod client;
pub(crate) mod meanings;
mod options;
mod parse;
mod plan;
mod requests;
mod statement;
pub(crate) mod system;
mod variants;

pub use client::Prepared;
pub(crate) use client::{Client, runtime};
pub use options::{Access, Limits, SessionOptions};
pub use parse::{split_finished_statements, split_statements};
pub use plan::splits_matching;
pub use requests::{CacheRequest, ScanRequest};
pub use statement::StatementKind;
