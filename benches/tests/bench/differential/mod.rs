//! Random tables, queries, budgets and overwrites, held equal to a MemTable of the current rows.
//!
//! `HANGAR_TEST_SEEDS=100..200` runs other seeds.

mod queries;
mod table;

use std::sync::Arc;

use datafusion::datasource::MemTable;
use datafusion::prelude::SessionContext;
use hangar_datafusion::Fill;
use hangar_testkit::answers;
use rand::prelude::*;

use crate::support::TestNode;
use table::Table;

async fn run(seed: u64) -> Vec<String> {
    let random = &mut StdRng::seed_from_u64(seed);
    let mut table = Table::new(random);
    let fill = *[Fill::OnRead, Fill::Planned].choose(random).unwrap();
    let memory = *[64 << 10, 512 << 10, 32 << 20, 32 << 20]
        .choose(random)
        .unwrap();
    let disk = random
        .random_bool(0.3)
        .then(|| tempfile::tempdir().unwrap());
    let node = TestNode::start(fill, |config| {
        config.memory = Some(memory);
        config.disk = disk.as_ref().map(|folder| (folder.path().into(), 1 << 20));
    })
    .await;
    node.session
        .set("hangar.result_ttl", ["0s", "5m"].choose(random).unwrap())
        .unwrap();
    node.create("t", table.folder().display()).await.unwrap();

    let (mut failures, mut asked) = (Vec::new(), Vec::<String>::new());
    for round in 0..5 {
        if let Some(statement) = queries::cache_statement(random) {
            node.sql(&statement).await;
        }
        if round > 0 && random.random_bool(0.7) {
            table.change(random);
        }
        let (rows, oracle) = (table.rows(), SessionContext::new());
        // DataFusion 55 can push a join's filter to the wrong one of two columns of one name.
        oracle
            .sql("SET datafusion.optimizer.enable_dynamic_filter_pushdown = false")
            .await
            .unwrap();
        oracle
            .register_table(
                "t",
                Arc::new(MemTable::try_new(rows[0].schema(), vec![rows]).unwrap()),
            )
            .unwrap();
        for _ in 0..10 {
            let again = asked
                .choose(random)
                .cloned()
                .filter(|_| random.random_bool(0.2));
            let sql = again.unwrap_or_else(|| queries::query(random));
            let expected = oracle.sql(&queries::for_oracle(&sql)).await.unwrap();
            let expected = expected.collect().await.unwrap();
            let outcome = node.try_sql(&sql).await;
            let outcome = outcome.and_then(|actual| {
                answers::compare(&sql, &expected, &actual).map_err(|error| error.to_string())
            });
            failures.extend(
                outcome
                    .err()
                    .map(|error| format!("seed {seed}, round {round}: {sql}\n  {error}")),
            );
            asked.push(sql);
        }
    }
    node.stop().await;
    failures
}

#[tokio::test(flavor = "multi_thread")]
async fn every_answer_equals_that_of_a_memtable_of_the_current_rows() {
    let seeds = std::env::var("HANGAR_TEST_SEEDS").unwrap_or("0..8".into());
    let (first, end) = seeds.split_once("..").expect("seeds look like 0..8");
    let mut failures = Vec::new();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        failures.extend(run(seed).await);
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
