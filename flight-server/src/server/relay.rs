//! Runs a call on the query runtime and relays its response to the connection.
//!
//! The threads that answer pings and renew leases thus only move bytes. The relay also ends a
//! response early: when its client leaves or stalls, when it is cut off, or when it panics.

use std::future::{Future, poll_fn};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::Response;
use http::response::Parts;
use http_body::{Body as _, Frame};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::AbortOnDropHandle;
use tokio_util::task::task_tracker::TaskTrackerToken;
use tonic::Status;
use tonic::body::Body;

use crate::flight::trailers;
use crate::service::interrupt::Interrupt;

/// Frames that a call may produce ahead of its client.
const QUEUED_FRAMES: usize = 3;

type Queue = Arc<Mutex<mpsc::Receiver<Frame<Bytes>>>>;

/// Dropping the future, or the body of its response, aborts the call. `active` is held until then.
pub(super) async fn relay(
    runtime: &Handle,
    active: TaskTrackerToken,
    call: impl Future<Output = Response<Body>> + Send + 'static,
) -> Response<Body> {
    let (head_sender, head) = oneshot::channel::<(Parts, Option<Queue>)>();
    let task = AbortOnDropHandle::new(runtime.spawn(async move {
        let (mut parts, body) = call.await.into_parts();
        let interrupt = parts.extensions.remove::<Interrupt>();
        if body.is_end_stream() {
            drop(head_sender.send((parts, None)));
            return Ok(());
        }
        let (frames, queue) = mpsc::channel(QUEUED_FRAMES);
        let queue = Arc::new(Mutex::new(queue));
        drop(head_sender.send((parts, Some(Arc::clone(&queue)))));
        let Some(interrupt) = interrupt else {
            return pump(body, &frames, None).await;
        };
        let pumping = pump(body, &frames, Some(interrupt.stall_timeout));
        let outcome = interrupt.cutoff.run(pumping).await;
        if outcome.is_err() {
            while queue.lock().try_recv().is_ok() {}
        }
        outcome
    }));
    match head.await {
        Ok((parts, None)) => Response::from_parts(parts, Body::empty()),
        Ok((parts, Some(queue))) => {
            let body = Relayed {
                queue,
                task: Some(task),
                _active: active,
            };
            Response::from_parts(parts, Body::new(body))
        }
        Err(_) => crashed().into_http(),
    }
}

async fn pump(
    mut body: Body,
    frames: &mpsc::Sender<Frame<Bytes>>,
    stall_timeout: Option<Duration>,
) -> Result<(), Status> {
    while let Some(frame) = poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)).await {
        let sent = frames.send(frame?);
        let sent = match stall_timeout {
            None => sent.await,
            Some(limit) => tokio::time::timeout(limit, sent).await.map_err(|_| {
                Status::deadline_exceeded(format!(
                    "the client read nothing for {} (--stall-timeout)",
                    humantime::format_duration(limit)
                ))
            })?,
        };
        if sent.is_err() {
            break;
        }
    }
    Ok(())
}

fn crashed() -> Status {
    Status::internal("the call failed unexpectedly; the server's log has the cause")
}

struct Relayed {
    queue: Queue,
    task: Option<AbortOnDropHandle<Result<(), Status>>>,
    _active: TaskTrackerToken,
}

impl http_body::Body for Relayed {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        if let Some(frame) = ready!(self.queue.lock().poll_recv(cx)) {
            return Poll::Ready(Some(Ok(frame)));
        }
        let Some(task) = &mut self.task else {
            return Poll::Ready(None);
        };
        let outcome = ready!(Pin::new(task).poll(cx)).unwrap_or_else(|_| Err(crashed()));
        self.task = None;
        Poll::Ready(outcome.err().map(|status| trailers(&status)))
    }
}
