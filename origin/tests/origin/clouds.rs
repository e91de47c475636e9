//! Stores made from the environment. A test cannot safely change its own, so it runs again in a
//! child whose variables give each cloud a loopback endpoint and static keys.

use hangar_origin::{Location, Origins};
use hangar_testkit::S3Server;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::process::Command;

use crate::support::*;

const IN_CHILD: &str = "HANGAR_TEST_CLOUDS_ON_LOOPBACK";

/// Answers any path with `file`, in the way that GCS and Azure both serve one object.
async fn serve_object(listener: TcpListener, file: Vec<u8>) {
    while let Ok((mut socket, _)) = listener.accept().await {
        let (mut lines, mut request) = (BufReader::new(&mut socket).lines(), Vec::new());
        while let Some(line) = lines
            .next_line()
            .await
            .unwrap()
            .filter(|line| !line.is_empty())
        {
            request.push(line.to_ascii_lowercase());
        }
        let range = request
            .iter()
            .find_map(|line| line.strip_prefix("range: bytes=")?.split_once('-'));
        let (status, length, body) = match range {
            Some((first, last)) => {
                assert!(
                    request.iter().any(|line| line == "if-match: \"v1\""),
                    "{request:?}"
                );
                let body = &file[first.parse::<usize>().unwrap()..=last.parse().unwrap()];
                (
                    format!(
                        "206 X\r\nContent-Range: bytes {first}-{last}/{}",
                        file.len()
                    ),
                    body.len(),
                    body,
                )
            }
            None => ("200 X".into(), file.len(), &[][..]),
        };
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Length: {length}\r\nETag: \"v1\"\r\n\
             Last-Modified: Thu, 01 Jan 2026 00:00:00 GMT\r\nConnection: close\r\n\r\n"
        );
        socket
            .write_all(&[head.as_bytes(), body].concat())
            .await
            .unwrap();
    }
}

#[tokio::test]
async fn each_cloud_is_reached_through_its_usual_variables() {
    if std::env::var_os(IN_CHILD).is_some() {
        for root in [
            "s3://lake",
            "s3a://lake",
            "gs://box",
            "az://box",
            "abfss://box@account.dfs.core.windows.net",
        ] {
            let file = Location::parse(&format!("{root}/f.parquet")).unwrap();
            assert_eq!(
                rows_at(&Origins::new(), &file).await.unwrap(),
                ["7"],
                "{root}"
            );
        }
        return;
    }
    let s3 = S3Server::start().unwrap();
    write_ints(s3.folder().join("f.parquet"), &[7]);
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(serve_object(listener, file_bytes(7)));
    let google_key = format!(
        r#"{{"gcs_base_url":"{endpoint}","disable_oauth":true,"client_email":"","private_key":"","private_key_id":""}}"#
    );
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.arg("clouds::").env_clear().env(IN_CHILD, "1");
    child.envs(s3.env()).env_remove("AWS_ALLOW_HTTP");
    child.envs([
        ("GOOGLE_SERVICE_ACCOUNT_KEY", google_key.as_str()),
        ("AZURE_STORAGE_ENDPOINT", endpoint.as_str()),
        ("AZURE_ALLOW_HTTP", "true"),
        ("AZURE_STORAGE_ACCOUNT_NAME", "account"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "dGVzdA=="),
    ]);
    let output = child.output().await.unwrap();
    assert_names(String::from_utf8_lossy(&output.stdout), &["ok. 1 passed"]);
}
