//! What the server does to a request besides answering it.

use std::collections::VecDeque;
use std::io::{Error, ErrorKind, Result};
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use hyper::body::Incoming;
use hyper::header::CONTENT_LENGTH;
use hyper::{Request, Response};
use parking_lot::Mutex;
use s3s::Body;
use s3s::dto::StreamingBlob;
use s3s::service::S3Service;
use tokio::sync::oneshot;

use super::S3Server;

/// Something that goes wrong with one request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// Nothing: lets a request through, to aim the next fault at a later one.
    None,
    /// 503 Slow Down.
    Unavailable,
    /// 403, with the access key echoed in the body, as S3 does.
    Denied,
    /// 403, as for an object in an archive tier.
    Archived,
    /// The connection is reset before any reply.
    Reset,
    /// The connection is reset halfway through the body.
    CutBody,
    /// The reply is made at once, but sent only after [`S3Server::heal`].
    Hold,
}

#[derive(Default)]
pub(super) struct Behaviour {
    pub delay: Duration,
    pub page_size: Option<i32>,
    pub bare: bool,
    pub faults: VecDeque<Fault>,
    pub held: Vec<oneshot::Sender<()>>,
    pub requests: usize,
}

pub(super) type SharedBehaviour = Arc<Mutex<Behaviour>>;

pub(super) async fn answer(
    service: S3Service,
    behaviour: SharedBehaviour,
    request: Request<Incoming>,
) -> Result<Response<Body>> {
    let (delay, fault) = {
        let mut behaviour = behaviour.lock();
        behaviour.requests += 1;
        (
            behaviour.delay,
            behaviour.faults.pop_front().unwrap_or(Fault::None),
        )
    };
    if !delay.is_zero() {
        tokio::time::sleep(delay).await;
    }
    let serve = async {
        service
            .call(request.map(Body::from))
            .await
            .map_err(|error| Error::other(format!("{error:?}")))
    };
    match fault {
        Fault::None => serve.await,
        Fault::Unavailable => refusal(503, "SlowDown"),
        Fault::Denied => refusal(403, "AccessDenied"),
        Fault::Archived => refusal(403, "InvalidObjectState"),
        Fault::Reset => Err(ErrorKind::ConnectionReset.into()),
        Fault::CutBody => cut(serve.await?).await,
        Fault::Hold => {
            let reply = serve.await;
            let (hold, released) = oneshot::channel();
            behaviour.lock().held.push(hold);
            released.await.ok();
            reply
        }
    }
}

fn refusal(status: u16, code: &str) -> Result<Response<Body>> {
    let body = format!(
        "<Error><Code>{code}</Code><AWSAccessKeyId>{}</AWSAccessKeyId></Error>",
        S3Server::ACCESS_KEY
    );
    Response::builder()
        .status(status)
        .body(body.into())
        .map_err(Error::other)
}

async fn cut(reply: Response<Body>) -> Result<Response<Body>> {
    let (mut head, mut body) = reply.into_parts();
    let whole = body
        .store_all_limited(usize::MAX)
        .await
        .map_err(Error::other)?;
    head.headers.insert(CONTENT_LENGTH, whole.len().into());
    let half = stream::iter([Ok(whole.slice(..whole.len() / 2))]);
    let reset = stream::once(async {
        // Time for the first half to leave.
        tokio::time::sleep(Duration::from_millis(10)).await;
        Err(Error::from(ErrorKind::ConnectionReset))
    });
    Ok(Response::from_parts(
        head,
        StreamingBlob::wrap(half.chain(reset)).into(),
    ))
}
