//! The `--http` port: metrics, health checks and a read-only status page.

mod coverage;
mod page;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;
use tonic::body::Body;

use crate::flight::Service;
use crate::metrics;

const SAMPLE_PERIOD: Duration = Duration::from_secs(5);
const SAMPLES: usize = 120;
/// Drawing the page lists every chunk, so only a few are drawn at once.
const PAGES_AT_ONCE: usize = 2;

const TEXT: &str = "text/plain; charset=utf-8";
const HTML: &str = "text/html; charset=utf-8";
const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Clone)]
pub(crate) struct Site {
    service: Arc<Service>,
    queries: Handle,
    draining: CancellationToken,
    drawing: Arc<Semaphore>,
    /// For each period, oldest first, the share of chunks that came from a cache, if any was read.
    hit_ratios: Arc<Mutex<VecDeque<Option<f64>>>>,
}

impl Site {
    pub(crate) fn new(service: Arc<Service>, queries: Handle, draining: CancellationToken) -> Self {
        Self {
            service,
            queries,
            draining,
            drawing: Arc::new(Semaphore::new(PAGES_AT_ONCE)),
            hit_ratios: Arc::new(Mutex::new(vec![None; SAMPLES].into())),
        }
    }

    /// Records the hit ratio until it is dropped.
    pub(crate) async fn sample(self) {
        let mut before = (0, 0);
        loop {
            tokio::time::sleep(SAMPLE_PERIOD).await;
            let reads = self.service.hangar().reads();
            let now = (reads.chunks_local + reads.chunks_peer, reads.chunks_origin);
            let (hits, misses) = (now.0 - before.0, now.1 - before.1);
            before = now;
            let mut ratios = self.hit_ratios.lock();
            ratios.pop_front();
            ratios.push_back((hits + misses > 0).then(|| hits as f64 / (hits + misses) as f64));
        }
    }

    pub(crate) async fn answer(self, request: Request<Body>) -> Response<Body> {
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            return reply(StatusCode::METHOD_NOT_ALLOWED, TEXT, "only GET and HEAD\n");
        }
        let allowed = self.service.guard.access(request.headers());
        let drawn = match (request.uri().path(), allowed) {
            ("/healthz", _) => Some((TEXT, "ok\n".to_owned())),
            ("/readyz", _) if self.draining.is_cancelled() => {
                return reply(StatusCode::SERVICE_UNAVAILABLE, TEXT, "draining\n");
            }
            ("/readyz", _) => Some((TEXT, "ready\n".to_owned())),
            (_, Err(refusal)) => return challenge(refusal.message()),
            ("/metrics", _) => metrics::render(&self.service)
                .map(|text| (OPENMETRICS, text))
                .ok(),
            ("/", _) => self.page().await.map(|html| (HTML, html)),
            _ => {
                return reply(
                    StatusCode::NOT_FOUND,
                    TEXT,
                    "try /, /metrics, /healthz or /readyz\n",
                );
            }
        };
        match drawn {
            Some((content_type, body)) => reply(StatusCode::OK, content_type, body),
            None => reply(
                StatusCode::INTERNAL_SERVER_ERROR,
                TEXT,
                "see the server's log\n",
            ),
        }
    }

    async fn page(self) -> Option<String> {
        let _turn = self.drawing.acquire().await.ok()?;
        let hit_ratios = Vec::from(self.hit_ratios.lock().clone());
        let service = Arc::clone(&self.service);
        let drawing = self.queries.spawn(async move {
            let status = service.status();
            let coverage = coverage::survey(service.root(), &status).await;
            page::render(&status, &coverage, &hit_ratios).ok()
        });
        AbortOnDropHandle::new(drawing).await.ok()?
    }
}

fn challenge(message: &str) -> Response<Body> {
    let mut response = reply(StatusCode::UNAUTHORIZED, TEXT, format!("{message}\n"));
    let scheme = HeaderValue::from_static("Basic realm=\"Hangar\"");
    response
        .headers_mut()
        .insert(header::WWW_AUTHENTICATE, scheme);
    response
}

fn reply(code: StatusCode, content_type: &'static str, body: impl Into<String>) -> Response<Body> {
    let mut response = Response::new(Body::new(body.into()));
    *response.status_mut() = code;
    for (name, value) in [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'unsafe-inline'",
        ),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}
