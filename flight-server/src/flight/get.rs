//! DoGet. It is answered below tonic, whose encoder would copy every batch a second time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use arrow::ipc::CompressionType;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use hangar_datafusion::{PEER_TICKET, Rows};
use http::{HeaderMap, HeaderValue, Response, header};
use http_body::Frame;
use prost::Message;
use tonic::body::Body;
use tonic::{Code, Status};

use super::Flight;
use super::dialect::Dialect;
use super::info::flight_sql_command;
use super::ticket::{Ticket, Work};
use super::wire::{Encoder, GRPC_PREFIX, frame};
use super::{catalog, scans, statements};
use crate::service::errors::{failed, internal, invalid};
use crate::service::interrupt::Cutoff;
use crate::service::meter::Meter;
use crate::service::sessions::Caller;

const COMPRESSION_HEADER: &str = "hangar-compression";

type Batches = BoxStream<'static, Result<RecordBatch, Status>>;
type Messages = BoxStream<'static, Result<Bytes, Status>>;

impl Flight {
    pub(crate) async fn download(
        &self,
        caller: &Caller,
        request: Body,
    ) -> Result<Response<Body>, Status> {
        let ticket = read_ticket(request, self.service.limits.request_bytes).await?;
        if ticket.starts_with(PEER_TICKET) {
            return self.answer_peer(ticket).await;
        }
        let ticket = Ticket::from_bytes(&ticket)?;
        let compression = compression(caller)?;
        let mut meter = Meter::admit(&self.service, ticket.query_id.clone())?;
        let interrupt = self.service.interrupt(meter.cutoff());
        let started = interrupt.cutoff.run(self.redeem(caller, ticket)).await;
        let (schema, batches) = started.inspect_err(|status| meter.end(status.code()))?;

        let encoder = Encoder::new(Arc::new(schema), compression).map_err(internal)?;
        let opening = encoder.schema_message().map_err(internal);
        let rest = stream::try_unfold((encoder, batches, meter), next_message);
        let mut response = grpc_response(stream::iter([opening]).chain(rest).boxed());
        response.extensions_mut().insert(interrupt);
        Ok(response)
    }

    /// Sends chunks in their cached encoding. They serve a query that its own node has admitted.
    async fn answer_peer(&self, ticket: Bytes) -> Result<Response<Body>, Status> {
        let chunks = self.service.hangar().answer_peer(ticket).await?;
        let messages = chunks.map(|message| frame(&message?).map_err(internal));
        let mut response = grpc_response(messages.boxed());
        let interrupt = self.service.interrupt(Cutoff::default());
        response.extensions_mut().insert(interrupt);
        Ok(response)
    }

    async fn redeem(&self, caller: &Caller, ticket: Ticket) -> Result<(Schema, Batches), Status> {
        let settings = ticket.settings.into_iter().map(|s| (s.name, s.value));
        let session = self
            .service
            .sessions
            .with_settings(caller, settings.collect())?;
        let many = |(schema, rows): (Schema, Rows)| (schema, rows.map_err(failed).boxed());
        let one = |batch: RecordBatch| {
            let schema = Schema::clone(&batch.schema());
            (schema, stream::iter([Ok(batch)]).boxed())
        };
        match ticket
            .work
            .ok_or_else(|| invalid("the ticket is damaged"))?
        {
            Work::Scan(scan) => scans::redeem(&session, &scan, ticket.schema_hash)
                .await
                .map(many),
            Work::Query(query) => statements::redeem(&session, &query, ticket.schema_hash)
                .await
                .map(many),
            Work::Outcome(outcome) => outcome.to_batch().map(one),
            Work::Metadata(command) => {
                catalog::answer(&session, flight_sql_command(&command)?, Dialect::of(caller))
                    .await
                    .map(one)
            }
        }
    }
}

type Download = (Encoder, Batches, Meter);

async fn next_message(download: Download) -> Result<Option<(Bytes, Download)>, Status> {
    let (mut encoder, mut batches, mut meter) = download;
    let ended = loop {
        match encoder.next_message() {
            Ok(Some(message)) => {
                meter.sent(message.len());
                return Ok(Some((message, (encoder, batches, meter))));
            }
            Ok(None) => {}
            Err(error) => break Err(internal(error)),
        }
        match batches.try_next().await {
            Ok(Some(batch)) => encoder.push(batch),
            other => break other.map(|_| None),
        }
    };
    meter.end(ended.as_ref().map_or_else(Status::code, |_| Code::Ok));
    ended
}

async fn read_ticket(mut request: Body, limit: usize) -> Result<Bytes, Status> {
    let mut received = Vec::new();
    while let Some(part) =
        std::future::poll_fn(|cx| http_body::Body::poll_frame(Pin::new(&mut request), cx)).await
    {
        received.extend_from_slice(&part?.into_data().unwrap_or_default());
        if received.len().saturating_sub(GRPC_PREFIX) > limit {
            return Err(Status::resource_exhausted(format!(
                "the ticket is over the limit of {limit} bytes (--max-request-size)"
            )));
        }
    }
    match received.split_first_chunk::<GRPC_PREFIX>() {
        Some(([0, length @ ..], message))
            if u32::from_be_bytes(*length) as usize == message.len() =>
        {
            let ticket = arrow_flight::Ticket::decode(message).map_err(invalid)?;
            Ok(ticket.ticket)
        }
        _ => Err(invalid("DoGet takes one uncompressed message")),
    }
}

fn compression(caller: &Caller) -> Result<Option<CompressionType>, Status> {
    let asked = caller.headers.get(COMPRESSION_HEADER);
    match asked.map(HeaderValue::as_bytes) {
        None | Some(b"none") => Ok(None),
        Some(b"lz4") => Ok(Some(CompressionType::LZ4_FRAME)),
        Some(b"zstd") => Ok(Some(CompressionType::ZSTD)),
        Some(_) => Err(invalid(format!(
            "the header {COMPRESSION_HEADER} is one of none, lz4 and zstd"
        ))),
    }
}

fn grpc_response(messages: Messages) -> Response<Body> {
    let mut response = Response::new(Body::new(GrpcBody(Some(messages))));
    let grpc = HeaderValue::from_static("application/grpc");
    response.headers_mut().insert(header::CONTENT_TYPE, grpc);
    response
}

/// Framed messages, then the status in which they ended.
struct GrpcBody(Option<Messages>);

impl http_body::Body for GrpcBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let Some(messages) = &mut self.0 else {
            return Poll::Ready(None);
        };
        let status = match ready!(messages.poll_next_unpin(cx)) {
            Some(Ok(message)) => return Poll::Ready(Some(Ok(Frame::data(message)))),
            Some(Err(status)) => status,
            None => Status::ok(""),
        };
        self.0 = None;
        Poll::Ready(Some(trailers(&status)))
    }
}

/// The frame that ends a gRPC response.
pub(crate) fn trailers(status: &Status) -> Result<Frame<Bytes>, Status> {
    let mut headers = HeaderMap::new();
    status.add_header(&mut headers)?;
    Ok(Frame::trailers(headers))
}
