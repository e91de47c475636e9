use std::fmt::Display;

use arrow::array::RecordBatch;
use hangar_datafusion::{Fill, Session, SessionOptions};
use hangar_server::{Node, NodeConfig};

/// An embedded node, and a session on it.
pub struct TestNode {
    node: Node,
    pub session: Session,
}

impl TestNode {
    /// The result cache is off, so that every query scans.
    pub async fn start(fill: Fill, configure: impl FnOnce(&mut NodeConfig)) -> Self {
        let mut config = NodeConfig::default();
        config.fill = fill;
        config.memory = Some(48 << 20);
        config.heat_interval = None;
        configure(&mut config);
        let node = Node::start(config).await.unwrap();
        let session = node.hangar().session(SessionOptions::default()).unwrap();
        session.set("hangar.result_ttl", "0s").unwrap();
        Self { node, session }
    }

    pub async fn try_sql(&self, sql: &str) -> Result<Vec<RecordBatch>, String> {
        let rows = self
            .session
            .sql(sql)
            .await
            .map_err(|error| error.to_string())?;
        rows.collect_batches()
            .await
            .map_err(|error| error.to_string())
    }

    pub async fn sql(&self, sql: &str) -> Vec<RecordBatch> {
        self.try_sql(sql)
            .await
            .unwrap_or_else(|error| panic!("{sql}: {error}"))
    }

    pub async fn create(&self, name: &str, location: impl Display) -> Result<(), String> {
        let sql = format!("CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{location}'");
        self.try_sql(&sql).await.map(drop)
    }

    /// Data bytes read from the origin so far.
    pub fn origin_bytes(&self) -> u64 {
        self.node.hangar().origins().counters().data_bytes
    }

    pub fn cached_bytes(&self) -> u64 {
        self.node.hangar().store().unwrap().usage().used_bytes()
    }

    pub async fn stop(self) {
        drop(self.session);
        self.node.shutdown().await;
    }
}
