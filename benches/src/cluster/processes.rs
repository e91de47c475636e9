//! An etcd and `hangar serve` processes on loopback, which end when they are dropped.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hangar_datafusion::{EtcdConfig, Hangar, PeerOptions};
use tempfile::TempDir;

use crate::data::Data;
use crate::python::Python;

const HINT: &str = "the client needs python3 on PATH with pyarrow and adbc-driver-flightsql; scripts/test installs one";
const START_PATIENCE: Duration = Duration::from_secs(30);

struct Process {
    child: Child,
    _folder: TempDir,
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn memory_folder() -> Result<TempDir> {
    Ok(tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?)
}

pub struct Etcd {
    pub url: String,
    /// A reader of the cluster, with no cache of its own.
    pub outsider: Hangar,
    _process: Process,
}

impl Etcd {
    pub async fn start() -> Result<Self> {
        let ports = [
            TcpListener::bind("127.0.0.1:0")?,
            TcpListener::bind("127.0.0.1:0")?,
        ];
        let (url, peer) = (
            format!("http://{}", ports[0].local_addr()?),
            format!("http://{}", ports[1].local_addr()?),
        );
        drop(ports);
        let folder = memory_folder()?;
        let mut etcd = Command::new("etcd");
        etcd.arg("--data-dir")
            .arg(folder.path().join("data"))
            .stderr(Stdio::null());
        etcd.args([
            "--listen-client-urls",
            &url,
            "--advertise-client-urls",
            &url,
        ]);
        etcd.args([
            "--listen-peer-urls",
            &peer,
            "--initial-advertise-peer-urls",
            &peer,
        ]);
        etcd.args(["--initial-cluster", &format!("default={peer}")]);
        let process = Process {
            child: etcd.spawn().context("etcd must be on PATH")?,
            _folder: folder,
        };
        let deadline = Instant::now() + START_PATIENCE;
        loop {
            match Hangar::connect(EtcdConfig::new([&url]), PeerOptions::default()).await {
                Ok(outsider) => {
                    return Ok(Self {
                        url,
                        outsider,
                        _process: process,
                    });
                }
                Err(error) if Instant::now() > deadline => {
                    return Err(error).context("etcd did not start");
                }
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    }
}

pub struct Node {
    pub client: Python,
    _process: Process,
}

impl Node {
    /// It holds what `CACHE` asks for and nothing else, and keeps no results.
    pub fn start(binary: &Path, data: &Data, memory: u64, etcd: Option<&Etcd>) -> Result<Self> {
        let folder = memory_folder()?;
        let mut serve = Command::new(binary);
        serve.args([
            "serve",
            "--listen=127.0.0.1:0",
            "--fill=planned",
            "--heat-interval=0s",
            "--result-cache=0",
        ]);
        serve
            .arg(format!("--memory={memory}"))
            .arg("--cache-dir")
            .arg(folder.path().join("cache"));
        serve.args(
            data.tables
                .iter()
                .map(|table| format!("--table={table}={}", data.location(table))),
        );
        serve.args(etcd.map(|etcd| format!("--etcd={}", etcd.url)));
        let child = serve
            .env("HANGAR_LOG", "warn")
            .stdout(Stdio::piped())
            .spawn();
        let child = child.with_context(|| {
            format!(
                "cannot run {}: build it, or give --hangar",
                binary.display()
            )
        })?;
        let mut process = Process {
            child,
            _folder: folder,
        };

        let mut line = String::new();
        BufReader::new(
            process
                .child
                .stdout
                .as_mut()
                .context("the node has no output")?,
        )
        .read_line(&mut line)?;
        let url = line
            .trim()
            .strip_prefix("listening on ")
            .context("the node did not start")?;
        let mut client = Python::start(include_str!("adbc_child.py"), &[url]).context(HINT)?;
        client.run("SELECT 1").context(HINT)?;
        Ok(Self {
            client,
            _process: process,
        })
    }
}
