use datafusion::prelude::{ParquetReadOptions, SessionContext};
use hangar_datafusion::Fill;
use hangar_testkit::answers::{self, Rows};
use hangar_testkit::tpch::{self, Query};
use tempfile::TempDir;

use crate::support::TestNode;

const SCALE: f64 = 0.01;

/// TPC-H in small row groups, and plain DataFusion's answers.
struct Reference {
    folder: TempDir,
    parquet_bytes: u64,
    answers: Vec<(Query, Rows)>,
}

impl Reference {
    async fn new() -> Self {
        let (generated, folder) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        tpch::generate(generated.path(), SCALE).unwrap();
        let (context, mut parquet_bytes) = (SessionContext::new(), 0);
        for table in tpch::TABLES {
            let location = format!("{}/{table}/", generated.path().display());
            context
                .register_parquet(table, location, ParquetReadOptions::default())
                .await
                .unwrap();
            let batches = context.table(table).await.unwrap().collect().await.unwrap();
            let rows = arrow::compute::concat_batches(&batches[0].schema(), &batches).unwrap();
            let path = folder.path().join(table).join("0.parquet");
            hangar_testkit::write_parquet(&path, &rows, 10_000).unwrap();
            parquet_bytes += path.metadata().unwrap().len();
        }
        let mut answers = Vec::new();
        for query in tpch::queries_at(SCALE)
            .into_iter()
            .chain(tpch::scan_queries())
        {
            let batches = context
                .sql(&query.sql)
                .await
                .unwrap()
                .collect()
                .await
                .unwrap();
            answers.push((query, answers::rows(&batches).unwrap()));
        }
        assert_eq!(answers.len(), 30);
        assert!(answers.iter().filter(|(_, rows)| !rows.is_empty()).count() >= 27);
        Self {
            folder,
            parquet_bytes,
            answers,
        }
    }

    async fn node(&self, fill: Fill, memory: Option<u64>) -> TestNode {
        let node = TestNode::start(fill, |config| config.memory = memory.or(config.memory)).await;
        for table in tpch::TABLES {
            node.create(table, self.folder.path().join(table).display())
                .await
                .unwrap();
        }
        node
    }

    /// Returns the data bytes that the queries read from the origin.
    async fn check(&self, node: &TestNode, state: &str) -> u64 {
        let before = node.origin_bytes();
        for (query, expected) in &self.answers {
            let actual = answers::rows(&node.sql(&query.sql).await).unwrap();
            answers::compare_answers(&query.sql, expected.clone(), actual)
                .unwrap_or_else(|error| panic!("{} {state}: {error}", query.name));
        }
        node.origin_bytes() - before
    }
}

async fn cache_all(node: &TestNode) {
    for table in tpch::TABLES {
        node.sql(&format!("CACHE TABLE {table}")).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn tpch_equals_plain_datafusion_cold_half_cached_warm_and_starved() {
    let reference = Reference::new().await;
    let node = reference.node(Fill::Planned, None).await;
    let cold = reference.check(&node, "cold").await;
    assert_eq!(node.cached_bytes(), 0);

    node.sql(
        "CACHE SELECT l_orderkey, l_quantity, l_discount, l_shipdate, l_shipmode FROM lineitem",
    )
    .await;
    node.sql("CACHE SELECT * FROM lineitem WHERE l_orderkey < 15000")
        .await;
    node.sql("CACHE SELECT o_custkey, o_comment FROM orders")
        .await;
    node.sql("CACHE TABLE part").await;
    let half = reference.check(&node, "half cached").await;
    assert!(0 < half && half < cold, "{half} of {cold}");

    cache_all(&node).await;
    assert_eq!(reference.check(&node, "warm").await, 0);
    node.stop().await;

    let budget = reference.parquet_bytes / 10;
    let node = reference.node(Fill::OnRead, Some(budget)).await;
    reference.check(&node, "filling a tenth").await;
    cache_all(&node).await;
    assert!(reference.check(&node, "with a tenth").await > 0);
    assert!(
        (1..=budget).contains(&node.cached_bytes()),
        "{} of {budget}",
        node.cached_bytes()
    );
    node.stop().await;
}
