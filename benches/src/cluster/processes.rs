//! An etcd and `hangar serve` processes on loopback, which end when they are dropped.

use anyhow::{Context, Result};
use hangar_datafusion::{EtcdConfig, Hangar, PeerOptions};
use hangar_testkit::{EtcdServer, Serve};

use crate::args::Args;
use crate::data::Data;
use crate::engines::Served;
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
    pub fn start(args: &Args, data: &Data, etcd: Option<&Etcd>) -> Result<Self> {
        let joins = etcd.map(|etcd| format!("--etcd={}", etcd.server.url()));
        let (serve, folder) = Served::launch(args, data, joins.as_slice())?;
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
