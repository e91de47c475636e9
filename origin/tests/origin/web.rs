//! A web server on loopback that answers as a test tells it to.

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

pub const LAST_MODIFIED: &str = "Thu, 01 Jan 2026 00:00:00 GMT";

pub struct Request {
    pub method: String,
    pub url: url::Url,
    headers: Vec<(String, String)>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.headers.iter();
        let (_, value) = headers.find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        Some(value)
    }

    pub fn parameter(&self, name: &str) -> Option<String> {
        let (_, value) = self.url.query_pairs().find(|(key, _)| key == name)?;
        Some(value.into())
    }
}

pub struct Reply {
    status: u16,
    headers: String,
    body: Vec<u8>,
}

impl Reply {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self {
            status,
            headers: String::new(),
            body: body.into(),
        }
    }

    /// `file`, or a range of it. A range is refused unless it is conditional on `tag`.
    pub fn object(request: &Request, file: &[u8], tag: &str) -> Self {
        let range = request
            .header("range")
            .and_then(|it| it.strip_prefix("bytes=")?.split_once('-'));
        let mut headers = format!("ETag: \"{tag}\"\r\nLast-Modified: {LAST_MODIFIED}\r\n");
        let Some((first, last)) = range else {
            return Self {
                headers,
                ..Self::new(200, file)
            };
        };
        match request.header("if-match") {
            None => return Self::new(428, ""),
            Some(wanted) if wanted.trim_matches('"') != tag => return Self::new(412, ""),
            Some(_) => {}
        }
        headers += &format!("Content-Range: bytes {first}-{last}/{}\r\n", file.len());
        let part = &file[first.parse::<usize>().unwrap()..=last.parse().unwrap()];
        Self {
            headers,
            ..Self::new(206, part)
        }
    }
}

/// Returns the server's URL. It runs until the test ends.
pub async fn serve(answer: impl Fn(&Request) -> Reply + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let root = url.clone();
    tokio::spawn(async move {
        while let Ok((mut socket, _)) = listener.accept().await {
            let mut lines = BufReader::new(&mut socket).lines();
            let Ok(Some(first)) = lines.next_line().await else {
                continue;
            };
            let words: Vec<&str> = first.split(' ').collect();
            let mut request = Request {
                method: words[0].into(),
                url: format!("{root}{}", words[1]).parse().unwrap(),
                headers: Vec::new(),
            };
            while let Ok(Some(line)) = lines.next_line().await
                && let Some((name, value)) = line.split_once(": ")
            {
                request.headers.push((name.into(), value.into()));
            }
            let Reply {
                status,
                headers,
                body,
            } = answer(&request);
            let length = body.len();
            let mut reply = format!(
                "HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {length}\r\n{headers}\r\n"
            )
            .into_bytes();
            if request.method != "HEAD" {
                reply.extend(body);
            }
            socket.write_all(&reply).await.ok();
        }
    });
    url
}
