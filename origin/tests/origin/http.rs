//! Web servers: the least, with no ranges, ETags, times or listings, and those that speak WebDAV.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use hangar_origin::{Location, OriginError, Origins};

use crate::support::*;
use crate::web::{self, LAST_MODIFIED, Reply};

/// Serves `file` as `/a b.parquet`, and returns the server's URL.
async fn serve(file: Arc<Mutex<Vec<u8>>>) -> String {
    web::serve(
        move |request| match (&*request.method, request.url.path()) {
            ("GET" | "HEAD", "/a%20b.parquet") => Reply::new(200, file.lock().unwrap().clone()),
            ("GET" | "HEAD", _) => Reply::new(404, ""),
            _ => Reply::new(405, ""),
        },
    )
    .await
}

/// Serves a partitioned table at `/t/`. A listing goes `levels` deep, whatever it asks for.
async fn serve_webdav(levels: usize) -> String {
    let tree = [
        "/t/",
        "/t/a=1/",
        "/t/a=1/b=2/",
        "/t/a=1/b=2/f",
        "/t/a=1/b=3/",
        "/t/a=1/b=3/f",
        "/t/f",
    ];
    let file = file_bytes(7);
    web::serve(move |request| {
        if request.method != "PROPFIND" {
            return Reply::object(request, &file, "v1");
        }
        let folder = format!("{}/", request.url.path());
        let entries = tree.iter().filter_map(|path| {
            let depth = path.strip_prefix(&folder)?.split_terminator('/').count();
            let kind = if path.ends_with('/') {
                "<collection/>"
            } else {
                ""
            };
            (depth <= levels).then(|| {
                format!(
                    "<response><href>{path}</href><propstat><status>HTTP/1.1 200 OK</status><prop>\
                     <getlastmodified>{LAST_MODIFIED}</getlastmodified><getetag>\"v1\"</getetag>\
                     <getcontentlength>{}</getcontentlength><resourcetype>{kind}</resourcetype>\
                     </prop></propstat></response>",
                    file.len()
                )
            })
        });
        Reply::new(
            207,
            format!("<multistatus>{}</multistatus>", entries.collect::<String>()),
        )
    })
    .await
}

#[tokio::test]
async fn a_webdav_folder_has_each_file_once_however_deep_the_server_lists() {
    for levels in [1, usize::MAX] {
        let table = Location::parse(&format!("{}/t/", serve_webdav(levels).await)).unwrap();
        let rows = rows_at(&Origins::new(), &table).await.unwrap();
        assert_eq!(rows, ["7|1|2", "7|1|3", "7|-|-"], "{levels}");
    }
}

#[tokio::test]
async fn a_folder_on_a_server_that_cannot_list_is_refused_with_the_reason() {
    for status in [405, 400, 200] {
        let url = web::serve(move |_| Reply::new(status, "<html><body>Index</body></html>")).await;
        for path in ["t/", "t/*.parquet"] {
            let table = Location::parse(&format!("{url}/{path}")).unwrap();
            assert_names(
                rows_at(&Origins::new(), &table).await.unwrap_err(),
                &[
                    &format!("{url}/t"),
                    "does not list folders",
                    "one Parquet file",
                ],
            );
        }
    }
}

#[tokio::test]
async fn a_file_with_no_version_is_read_afresh_every_time() {
    let file = Arc::new(Mutex::new(file_bytes(1)));
    let table = Location::parse(&format!("{}/a b.parquet", serve(file.clone()).await)).unwrap();
    let origins = Origins::new();
    let first = origins.snapshot(&table, Duration::MAX).await.unwrap();
    assert!(!first.is_versioned());
    assert_eq!(rows_of(&origins, &first).await.unwrap(), ["1"]);

    *file.lock().unwrap() = file_bytes(2);
    assert!(matches!(
        rows_of(&origins, &first).await,
        Err(OriginError::Changed { .. })
    ));
    let second = origins.snapshot(&table, Duration::MAX).await.unwrap();
    assert_eq!(rows_of(&origins, &second).await.unwrap(), ["2"]);
    assert_ne!(first.files()[0].file_ref(), second.files()[0].file_ref());
}

#[tokio::test]
async fn a_missing_file_is_named() {
    let table = Location::parse(&format!("{}/gone.parquet", serve(Arc::default()).await)).unwrap();
    assert_names(
        rows_at(&Origins::new(), &table).await.unwrap_err(),
        &["gone.parquet does not exist"],
    );
}
