//! One `hangar serve` process, and a Flight SQL client for it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, Result};
use arrow::array::RecordBatch;
use arrow::util::display::array_value_to_string;
use arrow_flight::sql::client::FlightSqlServiceClient;
use futures::TryStreamExt;
use rustix::process::Signal;
use tempfile::TempDir;
use tonic::transport::Channel;

use super::etcd::{free_port, signal};
use super::{PATIENCE, eventually};

/// It keeps its port and cache folder over restarts, and is killed when this is dropped.
pub struct Serve {
    pub port: u16,
    pub http_port: u16,
    flags: Vec<String>,
    folder: TempDir,
    child: Child,
}

impl Serve {
    pub fn start(flags: &[impl AsRef<str>]) -> Self {
        let folder = TempDir::new().unwrap();
        let mut flags: Vec<_> = flags.iter().map(|it| it.as_ref().to_owned()).collect();
        flags.push(format!("--cache-dir={}/cache", folder.path().display()));
        Self::launch(flags, folder)
    }

    /// With the default cache folder, which does not outlive it.
    pub fn private() -> Self {
        Self::launch(Vec::new(), TempDir::new().unwrap())
    }

    fn launch(mut flags: Vec<String>, folder: TempDir) -> Self {
        let (port, http_port) = (free_port(), free_port());
        flags.push(format!("--listen=127.0.0.1:{port}"));
        flags.push(format!("--http=127.0.0.1:{http_port}"));
        Self {
            child: spawn(&flags, &folder),
            port,
            http_port,
            flags,
            folder,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn client(&self) -> Client {
        Client {
            url: format!("http://127.0.0.1:{}", self.port),
        }
    }

    pub fn signal(&self, which: Signal) {
        signal(&self.child, which);
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Sends SIGTERM, and waits for the process to end.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        eventually("the node ends", async || {
            self.child.try_wait().unwrap().is_some()
        })
        .await;
        self.child.wait().unwrap()
    }

    pub fn restart(&mut self) {
        self.kill();
        self.child = spawn(&self.flags, &self.folder);
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    /// The sum of the samples on `/metrics` whose name and labels start with `prefix`.
    pub fn metric(&self, prefix: &str) -> f64 {
        use std::io::{Read, Write};
        let mut stream = std::net::TcpStream::connect(("127.0.0.1", self.http_port)).unwrap();
        stream
            .write_all(b"GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
            .unwrap();
        let mut page = String::new();
        stream.read_to_string(&mut page).unwrap();
        let samples = page.lines().filter(|line| line.starts_with(prefix));
        let values = samples.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        let sum = values.reduce(|a, b| a + b);
        sum.unwrap_or_else(|| panic!("no {prefix} in:\n{page}"))
    }
}

impl Drop for Serve {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- the node on port {} said:\n{}", self.port, self.log());
        }
    }
}

fn spawn(flags: &[String], folder: &TempDir) -> Child {
    let path = folder.path().join("log");
    let log = File::options().create(true).append(true).open(&path);
    let binary = std::env::var_os("HANGAR_BIN");
    let mut command = Command::new(binary.unwrap_or_else(|| env!("CARGO_BIN_EXE_hangar").into()));
    command
        .env_clear()
        .envs(std::env::var("HANGAR_LOG").map(|it| ("HANGAR_LOG", it)));
    command
        .arg("serve")
        .args(flags)
        .stdout(Stdio::piped())
        .stderr(log.unwrap());
    let mut child = command.spawn().unwrap();
    let mut line = String::new();
    BufReader::new(child.stdout.as_mut().unwrap())
        .read_line(&mut line)
        .unwrap();
    if !line.starts_with("listening on ") {
        let _ = child.kill();
        let _ = child.wait();
        panic!("hangar serve said:\n{}", fs::read_to_string(path).unwrap());
    }
    child
}

/// Runs statements on one node, with the result cache off.
#[derive(Clone)]
pub struct Client {
    pub url: String,
}

impl Client {
    pub async fn try_sql(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        let run = async {
            let channel = Channel::from_shared(self.url.clone())?.connect().await?;
            let mut client = FlightSqlServiceClient::new(channel);
            client.set_header("hangar-result-ttl", "0s");
            let mut batches = Vec::new();
            for endpoint in client.execute(sql.to_owned(), None).await?.endpoint {
                let stream = client.do_get(endpoint.ticket.context("no ticket")?).await?;
                batches.extend(stream.try_collect::<Vec<_>>().await?);
            }
            Ok(batches)
        };
        let outcome = tokio::time::timeout(PATIENCE, run).await;
        outcome.unwrap_or_else(|_| panic!("{sql} hung"))
    }

    pub async fn sql(&self, sql: &str) -> Vec<RecordBatch> {
        let outcome = self.try_sql(sql).await;
        outcome.unwrap_or_else(|error| panic!("{sql}: {error:#}"))
    }

    /// The first value of the answer.
    pub async fn number(&self, sql: &str) -> f64 {
        let batches = self.sql(sql).await;
        let batch = batches.iter().find(|batch| batch.num_rows() > 0).unwrap();
        let text = array_value_to_string(batch.column(0), 0).unwrap();
        text.parse()
            .unwrap_or_else(|_| panic!("{sql} gave {text:?}"))
    }
}
