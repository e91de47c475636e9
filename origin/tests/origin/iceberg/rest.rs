//! A REST catalog that is strict where Iceberg's own test server is lax: it checks tokens, pages
//! every list, and vends credentials that expire.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use parking_lot::Mutex;
use serde_json::{Value, json};

#[derive(Default)]
pub struct Served {
    /// What a load returns, by the namespace and the table as a URL spells them.
    pub tables: BTreeMap<(String, String), Value>,
    /// The one token that is taken.
    pub token: String,
    pub logins: usize,
    /// How many requests are to be turned away.
    pub busy: usize,
    pub loads: Vec<StatusCode>,
}

pub struct Rest {
    pub url: String,
    pub served: Arc<Mutex<Served>>,
}

impl Rest {
    pub const CREDENTIAL: &str = "me:s3cr&t";

    pub async fn start() -> Self {
        let served = Arc::<Mutex<Served>>::default();
        served.lock().token = "first-token".into();
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!(
            "http://{}/api/?warehouse=a%2Fb",
            listener.local_addr().unwrap()
        );
        let router = Router::new().fallback(answer).with_state(served.clone());
        tokio::spawn(async { axum::serve(listener, router).await });
        Self { url, served }
    }

    pub fn put(&self, namespace: &str, table: &str, reply: Value) {
        (self.served.lock().tables).insert((namespace.into(), table.into()), reply);
    }
}

async fn answer(
    State(served): State<Arc<Mutex<Served>>>,
    Query(query): Query<HashMap<String, String>>,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> Response {
    let mut served = served.lock();
    let header = |name: &str| headers.get(name).map_or("", |it| it.to_str().unwrap());
    let refuse = |status, error: Value| (status, Json(json!({"error": error}))).into_response();
    let path: Vec<_> = uri
        .path()
        .strip_prefix("/api/v1/")
        .unwrap()
        .split('/')
        .collect();
    if served.busy > 0 {
        served.busy -= 1;
        return refuse(StatusCode::SERVICE_UNAVAILABLE, json!({}));
    }
    if path == ["oauth", "tokens"] {
        if body != "grant_type=client_credentials&scope=catalog&client_id=me&client_secret=s3cr%26t"
        {
            let reply = json!({"error": "invalid_client", "error_description": body});
            return (StatusCode::UNAUTHORIZED, Json(reply)).into_response();
        }
        served.logins += 1;
        return Json(json!({"access_token": served.token, "expires_in": 3600})).into_response();
    }
    if header("authorization") != format!("Bearer {}", served.token) {
        let message = format!("{} is not valid", header("authorization"));
        return refuse(StatusCode::UNAUTHORIZED, json!({"message": message}));
    }
    let page = |key: &str, mut items: Vec<Value>| {
        items.dedup();
        let at: usize = query["pageToken"]
            .trim_start_matches("a&")
            .parse()
            .unwrap_or(0);
        let next = (at + 1 < items.len()).then(|| format!("a&{}", at + 1));
        let items: Vec<_> = items.into_iter().skip(at).take(1).collect();
        Json(json!({key: items, "next-page-token": next})).into_response()
    };
    match path[..] {
        ["config"] if query["warehouse"] == "a/b" => {
            let config = json!({"defaults": {"prefix": "no"}, "overrides": {"prefix": "w"}});
            Json(config).into_response()
        }
        ["w", "namespaces"] => {
            let parent: Vec<_> = query
                .get("parent")
                .into_iter()
                .flat_map(|it| it.split('\x1f'))
                .collect();
            let children = served.tables.keys().filter_map(|(namespace, _)| {
                let levels: Vec<_> = namespace.split("%1F").collect();
                Some(json!(
                    levels
                        .get(..=parent.len())
                        .filter(|it| it.starts_with(&parent))?
                ))
            });
            page("namespaces", children.collect())
        }
        ["w", "namespaces", namespace, "tables"] => {
            let tables = served.tables.keys().filter(|it| it.0 == namespace);
            page(
                "identifiers",
                tables.map(|it| json!({"name": it.1})).collect(),
            )
        }
        ["w", "namespaces", namespace, "tables", table] => {
            let Some(reply) = served.tables.get(&(namespace.into(), table.into())) else {
                return refuse(
                    StatusCode::NOT_FOUND,
                    json!({"type": "NoSuchTableException"}),
                );
            };
            assert_eq!(header("x-iceberg-access-delegation"), "vended-credentials");
            let tag =
                xxhash_rust::xxh3::xxh3_64(reply["metadata"].to_string().as_bytes()).to_string();
            let response = match header("if-none-match") == tag {
                true => StatusCode::NOT_MODIFIED.into_response(),
                false => ([("etag", tag)], Json(reply.clone())).into_response(),
            };
            served.loads.push(response.status());
            response
        }
        _ => refuse(StatusCode::NOT_FOUND, json!({})),
    }
}
