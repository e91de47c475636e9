//! A cache in a temporary folder, beside plain DataFusion holding the same rows in memory.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::util::pretty::pretty_format_batches;
use datafusion::datasource::MemTable;
use datafusion::error::Result;
use datafusion::prelude::{SessionConfig, SessionContext};
use hangar_cluster::{ControlPlane, TableDef};
use hangar_datafusion::{Fill, Hangar};
use hangar_store::{Store, StoreConfig};
use hangar_testkit::{answers, write_parquet};
use tempfile::TempDir;

pub struct Fixture {
    pub hangar: Hangar,
    pub context: SessionContext,
    pub oracle: SessionContext,
    folder: TempDir,
}

impl Fixture {
    pub fn new(fill: Fill) -> Self {
        Self::with_config(fill, SessionConfig::new().with_target_partitions(3))
    }

    pub fn with_config(fill: Fill, config: SessionConfig) -> Self {
        let folder = TempDir::new().unwrap();
        let store = Store::open(StoreConfig::new(folder.path().join("cache"), 1 << 28)).unwrap();
        let control = ControlPlane::embedded(None).unwrap();
        let hangar = Hangar::builder(control)
            .node("only".into(), store, fill)
            .build();
        let context = SessionContext::new_with_config(config);
        hangar.attach(&context).unwrap();
        // DataFusion's own runtime filters find columns by name, which makes them no oracle.
        let plain = SessionConfig::new()
            .set_bool("datafusion.optimizer.enable_dynamic_filter_pushdown", false);
        Self {
            hangar,
            context,
            oracle: SessionContext::new_with_config(plain),
            folder,
        }
    }

    pub fn file(&self, table: &str) -> PathBuf {
        self.folder.path().join(table).join("0.parquet")
    }

    /// Writes the table's only file, and makes the table if it is new.
    pub async fn put(&self, table: &str, rows: &RecordBatch, rows_per_group: usize) {
        write_parquet(self.file(table), rows, rows_per_group).unwrap();
        if !self.hangar.control().state().tables.contains_key(table) {
            let location = self.folder.path().join(table).display().to_string();
            self.hangar
                .control()
                .create_table(table, TableDef::new(location))
                .await
                .unwrap();
        }
        let memory = MemTable::try_new(rows.schema(), vec![vec![rows.clone()]]).unwrap();
        self.oracle.deregister_table(table).unwrap();
        self.oracle.register_table(table, Arc::new(memory)).unwrap();
    }

    /// Builds the chunks for which `wanted(row group, column position)` holds.
    pub async fn cache(&self, table: &str, wanted: impl Fn(u32, usize) -> bool) {
        let table = self.hangar.table(table, Duration::ZERO).await.unwrap();
        for split in table.splits() {
            let fields = table.snapshot().schema().fields().iter().enumerate();
            let columns: Vec<_> = fields
                .filter(|(i, _)| wanted(split.row_group(), *i))
                .map(|(_, f)| f.name())
                .collect();
            let built = self.hangar.build(&table, split, &columns).await.unwrap();
            assert_eq!((built.chunks, built.refused), (columns.len(), None));
        }
    }

    pub async fn run(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        self.context.sql(sql).await?.collect().await
    }

    pub async fn text(&self, sql: &str) -> String {
        pretty_format_batches(&self.run(sql).await.unwrap())
            .unwrap()
            .to_string()
    }

    /// Asserts that both sides give the same rows, and returns how many.
    pub async fn check(&self, sql: &str) -> usize {
        self.check_against(sql, sql).await
    }

    /// The same, where plain DataFusion is right only about another spelling of the query.
    pub async fn check_against(&self, sql: &str, plain: &str) -> usize {
        let expected = self
            .oracle
            .sql(plain)
            .await
            .unwrap()
            .collect()
            .await
            .unwrap();
        let actual = self
            .run(sql)
            .await
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        if let Err(difference) = answers::compare(sql, &expected, &actual) {
            panic!(
                "{sql}: {difference}\n{}",
                self.text(&format!("EXPLAIN {sql}")).await
            );
        }
        actual.iter().map(RecordBatch::num_rows).sum()
    }
}
