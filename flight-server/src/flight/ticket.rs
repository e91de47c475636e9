//! Tickets and prepared statement handles.
//!
//! Both hold all that is needed to answer them, so any node can, and a server keeps nothing for a
//! client that never comes back. Neither grants anything: the caller's token decides what it may
//! do, and a ticket names files only by their hash, among those of a registered table.

use arrow::datatypes::Schema;
use bytes::Bytes;
use prost::Message;
use tonic::Status;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::dialect::Dialect;
use super::values::Value;

const FORMAT: u8 = 1;
const TICKET_MARK: &[u8] = b"HGT";
const HANDLE_MARK: &[u8] = b"HGS";
const QUERY_ID_BYTES: usize = 16;
/// More than there are.
const MOST_SETTINGS: usize = 1024;

#[derive(Clone, PartialEq, Message)]
pub(super) struct Ticket {
    /// Shared by the tickets of one `FlightInfo`, for cancellation.
    #[prost(bytes = "bytes", tag = "1")]
    pub(super) query_id: Bytes,
    /// The hash of the advertised schema, which the stream must have too.
    #[prost(fixed64, tag = "2")]
    pub(super) schema_hash: u64,
    /// The settings of the session that asked for it.
    #[prost(message, repeated, tag = "3")]
    pub(super) settings: Vec<Setting>,
    #[prost(oneof = "Work", tags = "4, 5, 6, 7")]
    pub(super) work: Option<Work>,
}

#[derive(Clone, PartialEq, prost::Oneof)]
pub(super) enum Work {
    #[prost(message, tag = "4")]
    Scan(Scan),
    #[prost(message, tag = "5")]
    Query(Statement),
    /// The outcome of a command, which has run once already.
    #[prost(message, tag = "6")]
    Outcome(Outcome),
    /// A Flight SQL command that asks for catalogs, tables and the like.
    #[prost(bytes = "bytes", tag = "7")]
    Metadata(Bytes),
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Setting {
    #[prost(string, tag = "1")]
    pub(super) name: String,
    #[prost(string, tag = "2")]
    pub(super) value: String,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Scan {
    /// The JSON command: table, columns and filter.
    #[prost(bytes = "bytes", tag = "1")]
    pub(super) request: Bytes,
    #[prost(message, repeated, tag = "2")]
    pub(super) files: Vec<PinnedFile>,
}

/// Some row groups of one version of a file.
#[derive(Clone, PartialEq, Message)]
pub(super) struct PinnedFile {
    #[prost(fixed64, tag = "1")]
    pub(super) url_hash: u64,
    #[prost(fixed64, tag = "2")]
    pub(super) version_hash: u64,
    #[prost(uint32, repeated, tag = "3")]
    pub(super) row_groups: Vec<u32>,
}

/// A statement and the rows of parameters bound to it. It is its own prepared statement handle.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Statement {
    #[prost(string, tag = "1")]
    pub(super) sql: String,
    #[prost(message, repeated, tag = "2")]
    pub(super) parameters: Vec<Row>,
    #[prost(enumeration = "Dialect", tag = "3")]
    pub(super) dialect: i32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Outcome {
    #[prost(string, repeated, tag = "1")]
    pub(super) names: Vec<String>,
    /// A NULL of each column's type.
    #[prost(message, repeated, tag = "2")]
    pub(super) types: Vec<Value>,
    #[prost(message, repeated, tag = "3")]
    pub(super) rows: Vec<Row>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Row {
    #[prost(message, repeated, tag = "1")]
    pub(super) values: Vec<Value>,
}

impl Ticket {
    pub(super) fn to_bytes(&self) -> Bytes {
        seal(TICKET_MARK, self)
    }

    pub(super) fn from_bytes(bytes: &Bytes) -> Result<Self, Status> {
        let ticket: Self = open(TICKET_MARK, "ticket", bytes)?;
        if ticket.query_id.len() != QUERY_ID_BYTES || ticket.settings.len() > MOST_SETTINGS {
            return Err(Status::invalid_argument("the ticket is damaged"));
        }
        Ok(ticket)
    }
}

impl Statement {
    pub(super) fn new(sql: String) -> Self {
        Self {
            sql,
            ..Self::default()
        }
    }

    pub(super) fn to_handle(&self) -> Bytes {
        seal(HANDLE_MARK, self)
    }

    pub(super) fn from_handle(bytes: &Bytes) -> Result<Self, Status> {
        open(HANDLE_MARK, "prepared statement handle", bytes)
    }
}

fn seal(mark: &[u8], message: &impl Message) -> Bytes {
    [mark, &[FORMAT], &message.encode_to_vec()].concat().into()
}

fn open<M: Message + Default>(mark: &[u8], what: &str, bytes: &Bytes) -> Result<M, Status> {
    match bytes.strip_prefix(mark) {
        Some([FORMAT, body @ ..]) => M::decode(bytes.slice_ref(body))
            .map_err(|error| Status::invalid_argument(format!("the {what} is damaged: {error}"))),
        Some([format, ..]) => Err(Status::invalid_argument(format!(
            "the {what} has format {format}, and this node reads format {FORMAT}"
        ))),
        _ => Err(Status::invalid_argument(format!(
            "this is not a {what} from a Hangar server"
        ))),
    }
}

pub(super) fn text_hash(text: &str) -> u64 {
    xxh3_64(text.as_bytes())
}

pub(super) fn schema_hash(schema: &Schema) -> u64 {
    let mut hasher = Xxh3::new();
    for field in schema.flattened_fields() {
        // A nested type's text holds metadata in no fixed order, and its children follow anyway.
        let data_type = field.data_type();
        let leaf = (!data_type.is_nested()).then(|| data_type.to_string());
        hasher.update(format!("{:?}{leaf:?}{}", field.name(), field.is_nullable()).as_bytes());
    }
    hasher.digest()
}
