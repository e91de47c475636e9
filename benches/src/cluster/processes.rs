//! An etcd and `hangar serve` processes on loopback, which end when they are dropped.

use std::path::Path;

use anyhow::{Context, Result};
use hangar_datafusion::{EtcdConfig, Hangar, PeerOptions};
use hangar_testkit::{EtcdServer, Launch, Serve};

use crate::data::Data;
use crate::python::Python;

const HINT: &str = "the client needs python3 on PATH with pyarrow and adbc-driver-flightsql; scripts/test installs one";

pub struct Etcd {
    /// A reader of the cluster, with no cache of its own.
    pub outsider: Hangar,
    server: EtcdServer,
}

impl Etcd {
    pub async fn start() -> Result<Self> {
        let server = EtcdServer::start();
        let config = EtcdConfig::new([server.url()]);
        let outsider = Hangar::connect(config, PeerOptions::default()).await?;
        Ok(Self { outsider, server })
    }
}

pub struct Node {
    pub client: Python,
    _serve: Serve,
    _folder: tempfile::TempDir,
}

impl Node {
    /// It holds what `CACHE` asks for and nothing else, and keeps no results.
    pub fn start(binary: &Path, data: &Data, memory: u64, etcd: Option<&Etcd>) -> Result<Self> {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
        let tables = data.tables.iter();
        let mut flags: Vec<_> = tables
            .map(|table| format!("--table={table}={}", data.location(table)))
            .collect();
        flags.push(format!("--memory={memory}"));
        flags.extend(etcd.map(|etcd| format!("--etcd={}", etcd.server.url())));
        let serve = Launch::new(binary)
            .flags(&["--fill=planned", "--heat-interval=0s", "--result-cache=0"])
            .flags(&flags)
            .cache_dir(folder.path())
            .start()
            .context("no node started: build hangar, or give --hangar")?;
        let url = format!("grpc://127.0.0.1:{}", serve.port);
        let mut client = Python::start(include_str!("adbc_child.py"), &[&url]).context(HINT)?;
        client.run("SELECT 1").context(HINT)?;
        Ok(Self {
            client,
            _serve: serve,
            _folder: folder,
        })
    }
}
