//! Record batches as the bytes of a DoGet response.
//!
//! The stock path copies a batch into an IPC body and then again into a protobuf message. Here
//! Arrow's buffers are copied once, straight into the gRPC message.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::buffer::Buffer;
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::CompressionType;
use arrow::ipc::writer::{IpcWriteOptions, StreamEncoder};
use arrow_flight::{FlightData, SchemaAsIpc};
use bytes::{BufMut, Bytes};
use prost::encoding::{WireType, encode_key, encode_varint, encoded_len_varint, key_len};

use super::plain::{expansion_bytes, wire_array};

/// gRPC's default limit of 4 MiB, less room for the framing.
const MESSAGE_LIMIT: usize = (4 << 20) - 1024;
/// A batch over the limit is cut into pieces of about this size, since its rows may be uneven.
const PIECE_BYTES: usize = 2 << 20;
/// A batch whose shared values would expand past this is halved before they are expanded.
const EXPANSION_LIMIT: usize = 64 << 20;
/// A compression flag and a length go before each gRPC message.
pub(super) const GRPC_PREFIX: usize = 5;
/// A marker and a length go before each message of an IPC stream.
const IPC_PREFIX: usize = 8;
const BODY_ALIGNMENT: usize = 64;
/// The numbers of `data_header` and `data_body` in the `FlightData` message.
const HEADER_FIELD: u32 = 2;
const BODY_FIELD: u32 = 1000;

/// Turns batches into gRPC messages that a client with default limits accepts. Only a single row
/// can make a larger one.
pub(super) struct Encoder {
    schema: SchemaRef,
    ipc: StreamEncoder,
    /// What is still to send, last first.
    pending: Vec<Piece>,
}

enum Piece {
    AsQueried(RecordBatch),
    Plain(RecordBatch),
}

impl Encoder {
    /// `schema` must hold only plain types.
    pub(super) fn new(
        schema: SchemaRef,
        compression: Option<CompressionType>,
    ) -> Result<Self, ArrowError> {
        let options = IpcWriteOptions::default().try_with_compression(compression)?;
        let mut ipc = StreamEncoder::try_new_with_options(&schema, options)?;
        // The first output starts with the schema. After it, each output is exactly one message.
        ipc.encode(&RecordBatch::new_empty(Arc::clone(&schema)))?;
        Ok(Self {
            schema,
            ipc,
            pending: Vec::new(),
        })
    }

    /// The message that opens the stream, also when no row follows.
    pub(super) fn schema_message(&self) -> Result<Bytes, ArrowError> {
        let options = IpcWriteOptions::default();
        frame(&FlightData::from(SchemaAsIpc::new(&self.schema, &options)))
    }

    /// Takes the next batch, once [`Self::next_message`] has run dry.
    pub(super) fn push(&mut self, batch: RecordBatch) {
        if batch.num_rows() > 0 {
            self.pending.push(Piece::AsQueried(batch));
        }
    }

    pub(super) fn next_message(&mut self) -> Result<Option<Bytes>, ArrowError> {
        while let Some(piece) = self.pending.pop() {
            let batch = match piece {
                Piece::Plain(batch) => batch,
                Piece::AsQueried(batch) => {
                    let expansion = batch.columns().iter().map(expansion_bytes);
                    if batch.num_rows() > 1 && expansion.sum::<usize>() > EXPANSION_LIMIT {
                        self.cut(&batch, 2, Piece::AsQueried);
                        continue;
                    }
                    self.make_plain(&batch)?
                }
            };
            let buffers = self.ipc.encode(&batch)?;
            let bytes: usize = buffers.iter().map(Buffer::len).sum();
            if bytes <= MESSAGE_LIMIT || batch.num_rows() == 1 {
                return assemble(&buffers, bytes).map(Some);
            }
            self.cut(&batch, bytes.div_ceil(PIECE_BYTES), Piece::Plain);
        }
        Ok(None)
    }

    fn cut(&mut self, batch: &RecordBatch, pieces: usize, kind: fn(RecordBatch) -> Piece) {
        let rows = batch.num_rows();
        let step = rows.div_ceil(pieces);
        let slice = |start| kind(batch.slice(start, step.min(rows - start)));
        self.pending
            .extend((0..rows).step_by(step).rev().map(slice));
    }

    fn make_plain(&self, batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
        let fields = self.schema.fields();
        if batch.num_columns() != fields.len() {
            return Err(ArrowError::SchemaError(format!(
                "a batch has {} columns where its schema has {}",
                batch.num_columns(),
                fields.len()
            )));
        }
        let columns = (batch.columns().iter().zip(fields))
            .map(|(column, field)| wire_array(column, field.data_type()))
            .collect::<Result<Vec<_>, _>>()?;
        let carriers: Vec<_> = (columns.iter())
            .map(|column| Field::new("", column.data_type().clone(), true))
            .collect();
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(Arc::new(Schema::new(carriers)), columns, &options)
    }
}

/// Any protobuf message, framed for gRPC.
pub(super) fn frame(message: &impl prost::Message) -> Result<Bytes, ArrowError> {
    let mut out = start_message(message.encoded_len())?;
    message
        .encode(&mut out)
        .map_err(|error| ArrowError::IpcError(error.to_string()))?;
    Ok(out.into())
}

fn start_message(length: usize) -> Result<Vec<u8>, ArrowError> {
    let announced = u32::try_from(length).map_err(|_| {
        ArrowError::IpcError(format!("a row of {length} bytes fits no gRPC message"))
    })?;
    let mut out = Vec::with_capacity(GRPC_PREFIX + length);
    out.put_u8(0);
    out.put_u32(announced);
    Ok(out)
}

/// Rewrites one message of an IPC stream, `bytes` long and spread over `buffers`, as `FlightData`.
fn assemble(buffers: &[Buffer], bytes: usize) -> Result<Bytes, ArrowError> {
    let mut source = Gather {
        current: &[],
        rest: buffers.iter(),
    };
    let mut prefix = Vec::with_capacity(IPC_PREFIX);
    source.copy(IPC_PREFIX, &mut prefix);
    let truncated = || ArrowError::IpcError("the IPC encoder's output is truncated".into());
    let header = u32::from_le_bytes(*prefix.last_chunk().ok_or_else(truncated)?) as usize;
    let body = bytes
        .checked_sub(IPC_PREFIX + header)
        .ok_or_else(truncated)?;

    // Zeros after the header put the body at an aligned offset, so that a client which reads the
    // message in place finds its decimals aligned.
    let opening = |field, length: usize| key_len(field) + encoded_len_varint(length as u64);
    let body_offset = |padded| opening(HEADER_FIELD, padded) + padded + opening(BODY_FIELD, body);
    let mut padded = header;
    while !body_offset(padded).is_multiple_of(BODY_ALIGNMENT) {
        padded += 1;
    }

    let mut out = start_message(body_offset(padded) + body)?;
    for (field, length, filled) in [(HEADER_FIELD, padded, header), (BODY_FIELD, body, body)] {
        encode_key(field, WireType::LengthDelimited, &mut out);
        encode_varint(length as u64, &mut out);
        source.copy(filled, &mut out);
        out.put_bytes(0, length - filled);
    }
    Ok(out.into())
}

/// Reads several buffers as if they were one.
struct Gather<'a> {
    current: &'a [u8],
    rest: std::slice::Iter<'a, Buffer>,
}

impl Gather<'_> {
    fn copy(&mut self, mut count: usize, out: &mut Vec<u8>) {
        while count > 0 {
            if self.current.is_empty() {
                let Some(next) = self.rest.next() else { return };
                self.current = next;
            }
            let (taken, left) = self.current.split_at(count.min(self.current.len()));
            out.extend_from_slice(taken);
            count -= taken.len();
            self.current = left;
        }
    }
}
