//! Each kind of fault: how it begins, and how it ends.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hangar_testkit::Fault as Reply;
use rand::Rng;
use rand::rngs::StdRng;
use rustix::process::Signal;

use super::segments;
use crate::fleet::{Fleet, NODES, persist};
use crate::lake::TABLES;

/// Faults of one round begin in this order and end in the reverse, as the first two need etcd
/// and the origin to set the scene, and a node needs etcd to start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    KillCoordinatorInPlanChange,
    KillInBuild,
    Terminate,
    DamageWhileDown,
    Freeze,
    FullDisk,
    DamageLive,
    DeleteSegments,
    Overwrite,
    CutPeerLink,
    SlowPeerLink,
    CutEtcdLink,
    RestartEtcd,
    OriginErrors,
}

use Fault::*;

impl Fault {
    pub const ALL: [Self; 14] = [
        KillCoordinatorInPlanChange,
        KillInBuild,
        Terminate,
        DamageWhileDown,
        Freeze,
        FullDisk,
        DamageLive,
        DeleteSegments,
        Overwrite,
        CutPeerLink,
        SlowPeerLink,
        CutEtcdLink,
        RestartEtcd,
        OriginErrors,
    ];

    pub fn stops_its_node(self) -> bool {
        self <= Freeze
    }
}

/// A fleet, and what has been asked of it.
pub struct Stage {
    pub fleet: Fleet,
    pub replicas: [usize; 2],
    pub rng: StdRng,
}

impl Stage {
    pub async fn cache(&self, table: usize) -> Result<()> {
        let options = format!("OPTIONS ('replicas' = '{}')", self.replicas[table]);
        let sql = format!("CACHE LAZY TABLE {} {options}", TABLES[table]);
        self.fleet.command(&sql).await
    }

    pub async fn coordinator(&self) -> Result<usize> {
        persist(async || {
            let status = self.fleet.client().status().await?;
            let node = (0..NODES).find(|node| status["coordinator"] == format!("n{node}"));
            node.context("no node is the coordinator")
        })
        .await
    }

    async fn rebuild(&self, table: usize) -> Result<()> {
        let uncache = format!("UNCACHE TABLE {}", TABLES[table]);
        self.fleet.command(&uncache).await?;
        self.cache(table).await
    }

    async fn pause(&mut self, most_millis: u64) {
        let millis = self.rng.random_range(0..=most_millis);
        tokio::time::sleep(Duration::from_millis(millis)).await;
    }

    fn kill(&mut self, node: usize) -> Result<()> {
        self.fleet.check_health()?;
        self.fleet.rotation.set(node, false);
        self.fleet.nodes[node].serve.kill();
        Ok(())
    }

    /// Whether the node was seen with part of its share of the remote table built.
    async fn catch_building(&self, node: usize) -> Result<bool> {
        let client = self.fleet.nodes[node].serve.client();
        for _ in 0..300 {
            let status = client.status().await?;
            let mut nodes = status["nodes"].as_array().into_iter().flatten();
            if let Some(own) = nodes.find(|it| it["id"] == format!("n{node}")) {
                let count = |key| own["builds"][TABLES[0]][key].as_u64().unwrap_or(0);
                if count("built") < count("splits") {
                    return Ok(true);
                }
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Ok(false)
    }

    /// Says whether the fault found what it aims at. One that did not is not counted.
    pub async fn begin(&mut self, fault: Fault, node: usize) -> Result<bool> {
        let folder = self.fleet.nodes[node].disk.cache_dir();
        match fault {
            KillCoordinatorInPlanChange => {
                let table = self.rng.random_range(0..TABLES.len());
                self.replicas[table] = 3 - self.replicas[table];
                self.cache(table).await?;
                self.pause(60).await;
                self.kill(node)?;
            }
            KillInBuild => {
                self.fleet.lake.s3.set_delay(Duration::from_millis(40));
                self.rebuild(0).await?;
                let caught = self.catch_building(node).await?;
                self.pause(100).await;
                self.kill(node)?;
                self.fleet.lake.s3.set_delay(Duration::ZERO);
                return Ok(caught);
            }
            Terminate => {
                self.fleet.rotation.set(node, false);
                let ending = self.fleet.nodes[node].serve.terminate().await;
                ensure!(ending.success(), "n{node} crashed at SIGTERM: {ending}");
            }
            DamageWhileDown => {
                self.kill(node)?;
                return Ok(segments::damage(&folder, &mut self.rng)? > 0);
            }
            Freeze => {
                self.fleet.rotation.set(node, false);
                self.fleet.nodes[node].serve.signal(Signal::STOP);
            }
            FullDisk => {
                // The node then has a table to build, and nowhere to put it.
                let table = self.rng.random_range(0..TABLES.len());
                let uncache = format!("UNCACHE TABLE {}", TABLES[table]);
                self.fleet.command(&uncache).await?;
                self.fleet.nodes[node].disk.fill()?;
                self.cache(table).await?;
            }
            DamageLive => return Ok(segments::damage(&folder, &mut self.rng)? > 0),
            DeleteSegments => return Ok(segments::delete(&folder, &mut self.rng)? > 0),
            Overwrite => {
                for _ in 0..self.rng.random_range(2..10) {
                    self.fleet.lake.overwrite(&mut self.rng)?;
                    self.pause(150).await;
                }
            }
            CutPeerLink | CutEtcdLink => {
                let member = &self.fleet.nodes[node];
                let link =
                    [&member.etcd_link, &member.peer_link][usize::from(fault == CutPeerLink)];
                if self.rng.random() {
                    link.kill();
                } else {
                    link.freeze_after(self.rng.random_range(0..2000));
                }
            }
            SlowPeerLink => {
                let delay = Duration::from_millis(self.rng.random_range(5..100));
                self.fleet.nodes[node].peer_link.slow(delay);
            }
            RestartEtcd => {
                if self.rng.random() {
                    self.fleet.etcd.compact();
                }
                self.fleet.etcd.stop();
            }
            OriginErrors => {
                let errors = [Reply::Unavailable, Reply::Reset, Reply::CutBody];
                let s3 = &self.fleet.lake.s3;
                for _ in 0..20 {
                    s3.inject(errors[self.rng.random_range(0..errors.len())], 1);
                    s3.inject(Reply::None, self.rng.random_range(0..4));
                }
                // No client tries this one again.
                s3.inject(Reply::Denied, 1);
                // So that some of the errors fall on reads of data, and not only on listings.
                (0..4).try_for_each(|_| self.fleet.lake.overwrite(&mut self.rng))?;
            }
        }
        Ok(true)
    }

    pub fn end(&mut self, fault: Fault, node: usize) -> Result<()> {
        let member = &mut self.fleet.nodes[node];
        match fault {
            KillCoordinatorInPlanChange | KillInBuild | Terminate | DamageWhileDown => {
                member.serve.restart();
            }
            Freeze => member.serve.signal(Signal::CONT),
            FullDisk => member.disk.relieve()?,
            DamageLive | DeleteSegments | Overwrite => {}
            CutPeerLink | SlowPeerLink => member.peer_link.open(),
            CutEtcdLink => member.etcd_link.open(),
            RestartEtcd => self.fleet.etcd.restart(),
            OriginErrors => self.fleet.lake.s3.heal(),
        }
        if fault.stops_its_node() {
            self.fleet.rotation.set(node, true);
        }
        Ok(())
    }
}
