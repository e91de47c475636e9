//! The `--http` port: metrics, health checks and a read-only status page.

mod coverage;
mod history;
mod page;
mod palette;
mod survey;

use std::sync::Arc;

use hangar_cluster::NodeId;
use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;
use tonic::body::Body;

use self::history::History;
use self::page::Page;
use crate::service::status::ClusterStatus;
use crate::service::{Service, metrics};

/// Drawing the page lists every chunk, so only a few are drawn at once.
const PAGES_AT_ONCE: usize = 2;

const TEXT: &str = "text/plain; charset=utf-8";
const HTML: &str = "text/html; charset=utf-8";
const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

pub(crate) struct Site {
    service: Arc<Service>,
    queries: Handle,
    draining: CancellationToken,
    drawing: Semaphore,
    history: Mutex<History>,
}

impl Site {
    pub(crate) fn new(service: Arc<Service>, queries: Handle, draining: CancellationToken) -> Self {
        Self {
            history: Mutex::new(History::starting_at(service.hangar().reads())),
            service,
            queries,
            draining,
            drawing: Semaphore::new(PAGES_AT_ONCE),
        }
    }

    /// Keeps the history of reads until it is dropped.
    pub(crate) async fn sample(self: Arc<Self>) {
        loop {
            tokio::time::sleep(history::PERIOD).await;
            let totals = self.service.hangar().reads();
            self.history.lock().begin_period(totals);
        }
    }

    pub(crate) async fn answer(self: Arc<Self>, request: Request<Body>) -> Response<Body> {
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            let refusal = plain(StatusCode::METHOD_NOT_ALLOWED, "only GET and HEAD");
            return with_header(refusal, header::ALLOW, "GET, HEAD");
        }
        let allowed = self.service.guard.access(request.headers());
        match (request.uri().path(), allowed) {
            ("/healthz", _) => plain(StatusCode::OK, "ok"),
            ("/readyz", _) if self.draining.is_cancelled() => {
                plain(StatusCode::SERVICE_UNAVAILABLE, "draining")
            }
            ("/readyz", _) => plain(StatusCode::OK, "ready"),
            (_, Err(refusal)) => {
                let refusal = plain(StatusCode::UNAUTHORIZED, refusal.message());
                with_header(refusal, header::WWW_AUTHENTICATE, "Basic realm=\"Hangar\"")
            }
            ("/metrics", _) => rendered(OPENMETRICS, metrics::render(&self.service)),
            ("/", _) => {
                let paused = request.uri().query() == Some(page::PAUSED);
                let drawing = self.queries.spawn(Arc::clone(&self).page(paused));
                match AbortOnDropHandle::new(drawing).await {
                    Ok(html) => rendered(HTML, html),
                    Err(error) => rendered(HTML, Err(error)),
                }
            }
            _ => plain(
                StatusCode::NOT_FOUND,
                "try /, /metrics, /healthz or /readyz",
            ),
        }
    }

    async fn page(self: Arc<Self>, paused: bool) -> Result<String, std::fmt::Error> {
        let _turn = self.drawing.acquire().await;
        let hangar = self.service.hangar();
        let state = hangar.control().state();
        let survey = survey::survey(self.service.root(), &state).await;
        let reads = self.history.lock().until(hangar.reads());
        let page = Page {
            node: hangar.node_id().map_or("", NodeId::as_str),
            state: &state,
            status: &ClusterStatus::at(&state),
            survey: &survey,
            reads: &reads,
            paused,
        };
        page.render()
    }
}

fn rendered(content_type: &'static str, body: Result<String, impl ToString>) -> Response<Body> {
    match body {
        Ok(body) => reply(StatusCode::OK, content_type, body),
        Err(error) => plain(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

fn plain(code: StatusCode, line: &str) -> Response<Body> {
    reply(code, TEXT, format!("{line}\n"))
}

fn reply(code: StatusCode, content_type: &'static str, body: String) -> Response<Body> {
    let mut response = Response::new(Body::new(body));
    *response.status_mut() = code;
    for (name, value) in [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
    ] {
        response = with_header(response, name, value);
    }
    response
}

fn with_header(
    mut response: Response<Body>,
    name: header::HeaderName,
    value: &'static str,
) -> Response<Body> {
    let value = HeaderValue::from_static(value);
    response.headers_mut().insert(name, value);
    response
}
