//! The least of web servers: no ranges, no ETags, no times and no listings.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use hangar_origin::{Location, OriginError, Origins};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use crate::support::*;

/// Serves `file` as `/a b.parquet`, and returns the server's URL.
async fn serve(file: Arc<Mutex<Vec<u8>>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut socket, _)) = listener.accept().await {
            let mut lines = BufReader::new(&mut socket).lines();
            let request = lines.next_line().await.unwrap().unwrap();
            while !lines.next_line().await.unwrap().unwrap().is_empty() {}
            let (status, body) = match request.split(' ').collect::<Vec<_>>()[..] {
                ["GET" | "HEAD", "/a%20b.parquet", _] => (200, file.lock().unwrap().clone()),
                ["GET" | "HEAD", ..] => (404, vec![]),
                _ => (405, vec![]),
            };
            let head = format!(
                "HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
                body.len()
            );
            let body = if request.starts_with("HEAD") {
                &[][..]
            } else {
                &body
            };
            socket
                .write_all(&[head.as_bytes(), body].concat())
                .await
                .ok();
        }
    });
    url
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
