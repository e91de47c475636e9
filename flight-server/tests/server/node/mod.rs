//! An embedded node: from layouts to chunks, through the planner and the builders.

mod building;
mod heat;
mod lifecycle;
mod members;
mod rounds;

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use datafusion::prelude::SessionContext;
use hangar_cluster::{CacheProgress, ControlPlane, LayoutVersion, TableDef};
use hangar_datafusion::Fill;
use hangar_origin::Origins;
use hangar_planner::Rule;
use hangar_server::{Node, NodeConfig};
use hangar_store::{ChunkInfo, Store};
use hangar_testkit::{S3Server, write_parquet};

use crate::harness::{PATIENCE, noise};

const COLUMNS: usize = 5;
const GROUP_ROWS: usize = 2_000;

fn write(path: impl AsRef<Path>, first: i64, row_groups: usize) {
    write_parquet(path, &noise(first, row_groups * GROUP_ROWS), GROUP_ROWS).unwrap();
}

/// Nothing happens by itself: no fills on read, no heat and no timely re-listing.
fn quiet() -> NodeConfig {
    let mut config = NodeConfig::default();
    config.memory = Some(64 << 20);
    config.fill = Fill::Planned;
    config.heat_interval = None;
    config.refresh_interval = Duration::from_secs(3600);
    config
}

fn over(server: &S3Server) -> NodeConfig {
    let origins = Origins::new();
    origins
        .register(S3Server::URL, server.store().unwrap())
        .unwrap();
    let mut config = quiet();
    config.origins = Some(origins);
    config
}

struct Embedded(Node);

impl Embedded {
    async fn start(config: NodeConfig) -> Self {
        Self(Node::start(config).await.unwrap())
    }

    fn control(&self) -> &ControlPlane {
        self.0.hangar().control()
    }

    fn store(&self) -> &Store {
        self.0.hangar().store().unwrap()
    }

    fn origin_bytes(&self) -> u64 {
        self.0.hangar().origins().counters().data_bytes
    }

    fn chunks(&self, table: &str) -> Vec<ChunkInfo> {
        let mut chunks = self.store().chunks();
        chunks.retain(|chunk| &*chunk.table == table);
        chunks
    }

    fn columns(&self, table: &str) -> BTreeSet<String> {
        let chunks = self.chunks(table).into_iter();
        chunks.map(|chunk| chunk.key.column.to_string()).collect()
    }

    async fn create(&self, table: &str, location: impl AsRef<Path>) {
        let location = TableDef::new(location.as_ref().to_str().unwrap());
        self.control().create_table(table, location).await.unwrap();
    }

    async fn ask(&self, table: &str, rule: Rule) -> LayoutVersion {
        let update = self
            .control()
            .update_layout(table, |it| it.add(rule.clone()));
        update.await.unwrap()
    }

    async fn wait(&self, table: &str, version: LayoutVersion) -> CacheProgress {
        let cached = self.control().wait_cached(table, version, |_| {});
        let cached = tokio::time::timeout(PATIENCE, cached).await;
        let state = self.control().state();
        cached
            .unwrap_or_else(|_| panic!("{:#?} {:?}", state.nodes, state.review))
            .unwrap()
    }

    async fn cache(&self, table: &str) -> CacheProgress {
        self.wait(table, self.ask(table, Rule::default()).await)
            .await
    }

    async fn applied(&self, version: hangar_cluster::Result<LayoutVersion>) {
        let applied = self.control().wait_applied(version.unwrap());
        tokio::time::timeout(PATIENCE, applied)
            .await
            .unwrap()
            .unwrap();
    }

    /// Reads all of column `a`.
    async fn scan(&self, table: &str) {
        let table = self.0.hangar().table(table, Duration::ZERO).await.unwrap();
        let context = SessionContext::new();
        context.register_table("t", table).unwrap();
        let query = context.sql("SELECT max(a % 7) FROM t").await.unwrap();
        query.collect().await.unwrap();
    }
}
