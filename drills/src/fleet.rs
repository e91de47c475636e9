//! Three nodes and their etcd. Each node has a filesystem of its own, and relays on its links.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use hangar_testkit::{Client, EtcdServer, Gate, Launch, PATIENCE, Serve};

use crate::lake::Lake;
use crate::load::Rotation;
use crate::tmpfs::Tmpfs;

pub const NODES: usize = 3;

/// Shorter than the defaults, so that a fault of a few seconds outlasts them.
const TIMES: [&str; 4] = [
    "--lease-ttl=2s",
    "--grace=1s",
    "--refresh-interval=2s",
    "--heat-interval=2s",
];

pub struct Member {
    pub serve: Serve,
    /// What other nodes send to this one, gossip included, goes through here.
    pub peer_link: Gate,
    pub etcd_link: Gate,
    pub disk: Tmpfs,
}

pub struct Fleet {
    /// The node at index `i` has the id `n<i>`.
    pub nodes: Vec<Member>,
    pub etcd: EtcdServer,
    pub lake: Arc<Lake>,
    pub rotation: Arc<Rotation>,
}

impl Fleet {
    /// The tables are defined, and nothing is cached. Each filesystem has room for two budgets.
    pub async fn start(hangar: &Path, lake: Lake, budget: u64) -> Result<Self> {
        let (etcd, mut nodes) = (EtcdServer::start(), Vec::new());
        let gate = |port| Gate::before(SocketAddr::from(([127, 0, 0, 1], port)));
        for index in 0..NODES {
            let (launch, disk) = (Launch::new(hangar), Tmpfs::mount(2 * budget)?);
            let (peer_link, etcd_link) = (gate(launch.port).await, gate(etcd.port).await);
            let serve = launch
                .flags(&TIMES)
                .flags(&[
                    format!("--node-id=n{index}"),
                    format!("--memory={budget}"),
                    format!("--advertise={}", peer_link.address),
                    format!("--etcd=http://{}", etcd_link.address),
                    format!("--allow-location={}", lake.roots().join(";")),
                    "--result-cache=16MiB".to_owned(),
                ])
                .variables(lake.s3.env())
                .cache_dir(disk.cache_dir())
                .start()?;
            nodes.push(Member {
                serve,
                peer_link,
                etcd_link,
                disk,
            });
        }
        let fleet = Self {
            rotation: Arc::new(Rotation::of(nodes.iter().map(|it| it.serve.client()))),
            lake: Arc::new(lake),
            nodes,
            etcd,
        };
        for (name, location) in fleet.lake.definitions() {
            fleet.define(name, &location).await?;
        }
        Ok(fleet)
    }

    /// A client of some node that is up.
    pub fn client(&self) -> Client {
        self.rotation.pick(&mut rand::rng()).1
    }

    pub async fn define(&self, name: &str, location: &str) -> Result<()> {
        let stored = format!("STORED AS PARQUET LOCATION '{location}'");
        self.command(&format!(
            "CREATE EXTERNAL TABLE IF NOT EXISTS {name} {stored}"
        ))
        .await
    }

    /// Runs a statement, again if need be: the cluster may still be recovering.
    pub async fn command(&self, sql: &str) -> Result<()> {
        let run = async || self.client().run(sql).await.map(drop);
        persist(run).await.with_context(|| sql.to_owned())
    }

    /// Fails if a node that should be up has ended, or if any has ever panicked.
    pub fn check_health(&mut self) -> Result<()> {
        for (index, node) in self.nodes.iter_mut().enumerate() {
            if let Some(ending) = node.serve.ending().filter(|_| self.rotation.has(index)) {
                bail!("n{index} crashed: {ending}");
            }
            let log = node.serve.log();
            let panic = log.lines().find(|line| line.contains("panicked"));
            ensure!(panic.is_none(), "n{index}: {}", panic.unwrap_or_default());
        }
        Ok(())
    }

    /// Writes each node's log into `folder`.
    pub fn save_logs(&self, folder: &Path) -> Result<()> {
        std::fs::create_dir_all(folder)?;
        for (index, node) in self.nodes.iter().enumerate() {
            std::fs::write(folder.join(format!("n{index}.log")), node.serve.log())?;
        }
        Ok(())
    }
}

/// Tries until it succeeds or patience runs out, and then gives the last error.
pub async fn persist<T>(mut attempt: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        let outcome = tokio::time::timeout(PATIENCE, attempt()).await;
        match outcome.context("a call hung")? {
            Err(_) if start.elapsed() < PATIENCE => {}
            outcome => return outcome.with_context(|| format!("still so after {PATIENCE:?}")),
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
