//! Lets a bucket be listed though a key in it has an empty name, as in `a//b`, or `.` or `..`.
//!
//! `object_store` fails a whole listing for one such key. So each of those names is given a mark
//! in the store's reply, before that is parsed, and the listing takes the mark off again.

use std::borrow::Cow;

use async_trait::async_trait;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};

/// A character for private use, which no real key has.
const MARK: &str = "\u{10FFFD}";

/// Connects to a store that lists as S3 does.
#[derive(Debug)]
pub(super) struct Connector;

#[derive(Debug)]
struct Marking(HttpClient);

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let client = ReqwestConnector::default().connect(options)?;
        Ok(HttpClient::new(Marking(client)))
    }
}

#[async_trait]
impl HttpService for Marking {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let is_listing = (request.uri().query()).is_some_and(|it| it.contains("list-type=2"));
        let reply = self.0.execute(request).await?;
        if !is_listing || !reply.status().is_success() {
            return Ok(reply);
        }
        let (head, body) = reply.into_parts();
        let body = body.bytes().await?;
        let marked = str::from_utf8(&body).ok().map(mark_keys);
        Ok(HttpResponse::from_parts(
            head,
            marked.map_or(body, Into::into).into(),
        ))
    }
}

fn mark_keys(xml: &str) -> String {
    let mut marked = String::with_capacity(xml.len());
    for part in xml.split_inclusive("<Key>") {
        let (key, rest) = part.split_at(part.find("</Key>").unwrap_or(0));
        // A slash at the end marks a folder, and is no empty name.
        for name in key.split_inclusive('/') {
            if matches!(name.trim_end_matches('/'), "" | "." | "..") {
                marked.push_str(MARK);
            }
            marked.push_str(name);
        }
        marked.push_str(rest);
    }
    marked
}

/// The key of a listed object as the store has it.
pub(super) fn unmarked(key: &str) -> Cow<'_, str> {
    match key.contains(MARK) {
        true => key.replace(MARK, "").into(),
        false => key.into(),
    }
}
