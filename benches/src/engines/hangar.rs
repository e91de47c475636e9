//! An embedded Hangar node.

use anyhow::{Context, Result};
use arrow::array::RecordBatch;
use hangar_datafusion::{Fill, Session, SessionOptions};
use hangar_origin::Origins;
use hangar_server::{Node, NodeConfig};
use hangar_store::Usage;
use hangar_testkit::S3Server;
use tempfile::TempDir;

use crate::args::Args;
use crate::data::{self, Data};

/// It holds what `CACHE` asks for and nothing else, so queries do not change what is measured.
pub struct Embedded {
    node: Node,
    root: Session,
    _disk_folder: TempDir,
}

impl Embedded {
    pub async fn start(args: &Args, origins: Origins) -> Result<Self> {
        let disk_folder = tempfile::tempdir_in(data::root(args)?)?;
        let mut config = NodeConfig::default();
        config.memory = args.memory;
        config.disk = args.disk.map(|budget| (disk_folder.path().into(), budget));
        config.fill = Fill::Planned;
        config.heat_interval = None;
        config.origins = Some(origins);
        let node = Node::start(config).await?;
        let mut options = SessionOptions::default();
        options.results.budget_bytes = 0;
        let root = node.hangar().session(options)?;
        root.set("hangar.result_ttl", "0s")?;
        Ok(Self {
            node,
            root,
            _disk_folder: disk_folder,
        })
    }

    pub async fn over(args: &Args, data: &Data) -> Result<Self> {
        let origins = Origins::new();
        if let Some(server) = &data.s3 {
            origins.register(S3Server::URL, server.store()?)?;
        }
        let node = Self::start(args, origins).await?;
        for table in &data.tables {
            node.create(table, &data.location(table)).await?;
        }
        Ok(node)
    }

    pub async fn create(&self, table: &str, location: &str) -> Result<()> {
        let location = location.replace('\'', "''");
        query(
            &self.root,
            &format!("CREATE EXTERNAL TABLE {table} STORED AS PARQUET LOCATION '{location}'"),
        )
        .await?;
        Ok(())
    }

    pub async fn cache(&self, tables: &[impl AsRef<str>]) -> Result<()> {
        for table in tables.iter().map(AsRef::as_ref) {
            query(&self.root, &format!("CACHE TABLE {table}")).await?;
        }
        Ok(())
    }

    pub fn session(&self, max_staleness: &str) -> Result<Session> {
        Ok(self
            .root
            .with_settings([("hangar.max_staleness", max_staleness)])?)
    }

    pub fn usage(&self) -> Result<Usage> {
        Ok(self
            .node
            .hangar()
            .store()
            .context("the node has no store")?
            .usage())
    }

    pub fn origin_data_bytes(&self) -> u64 {
        self.node.hangar().origins().counters().data_bytes
    }

    pub async fn stop(self) {
        self.node.shutdown().await;
    }
}

pub async fn query(session: &Session, sql: &str) -> Result<Vec<RecordBatch>> {
    Ok(session.sql(sql).await?.collect_batches().await?)
}
