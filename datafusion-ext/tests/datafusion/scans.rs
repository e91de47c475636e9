use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, Int64Array, ListArray, RecordBatch, StringViewArray};
use arrow::datatypes::Int64Type;
use datafusion::physical_plan::{ExecutionPlanProperties, common::collect};
use datafusion::prelude::SessionConfig;
use hangar_datafusion::Fill;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::fixture::Fixture;
use crate::random_rows::{condition, rows};

fn integers(name: &str, values: impl IntoIterator<Item = i64>) -> RecordBatch {
    RecordBatch::try_from_iter([(
        name,
        Arc::new(Int64Array::from_iter_values(values)) as ArrayRef,
    )])
    .unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn random_filters_and_top_k_equal_a_memtable_however_much_is_cached() {
    const ROWS: usize = 26_000;
    let mut random = StdRng::seed_from_u64(11);
    let fixture = Fixture::new(Fill::Planned);
    fixture.put("t", &rows(&mut random, ROWS, 40), 17_000).await;
    let mut found = 0;
    let stages: [fn(u32, usize) -> bool; 3] = [
        |_, _| false,
        |group, column| (group as usize + column).is_multiple_of(2),
        |_, _| true,
    ];
    for (stage, queries) in stages.into_iter().zip([30, 60, 200]) {
        fixture.cache("t", stage).await;
        for _ in 0..queries {
            let conditions: Vec<_> = (0..random.random_range(1..4))
                .map(|_| condition(&mut random, "t", ROWS))
                .collect();
            let filter = conditions.join(" AND ");
            let key = *["k", "n", "word", "text", "day", "price", "id"]
                .choose(&mut random)
                .unwrap();
            let order = *["", "DESC", "NULLS FIRST", "DESC NULLS LAST"]
                .choose(&mut random)
                .unwrap();
            let sql = match random.random_range(0..4) {
                0 => format!("SELECT * FROM t WHERE {filter} ORDER BY {key} {order}, id LIMIT 7"),
                1 => format!(
                    "SELECT {key} FROM t WHERE {filter} ORDER BY {key} {order} LIMIT 7 OFFSET 2"
                ),
                _ => format!(
                    "SELECT count(*), sum(id), max(text), count(x), sum(price) FROM t WHERE {filter}"
                ),
            };
            found += fixture.check(&sql).await;
        }
    }
    assert!(found > 500, "the queries returned only {found} rows");
}

#[tokio::test]
async fn a_condition_raises_no_error_on_a_row_that_an_earlier_one_removes() {
    let fixture = Fixture::new(Fill::Planned);
    let text: StringViewArray = (0..20_000)
        .map(|row| Some(["7", "12", "3", "oops"][row % 4]))
        .collect();
    let n = Int64Array::from_iter_values((0..20_000).map(|row| row % 50));
    let batch =
        RecordBatch::try_from_iter([("text", Arc::new(text) as ArrayRef), ("n", Arc::new(n))])
            .unwrap();
    fixture.put("t", &batch, 20_000).await;
    for cached in [false, true] {
        fixture.cache("t", |_, _| cached).await;
        for (filter, count) in [
            ("n <> 0 AND 100 / n > 40", 800),
            ("text <> 'oops' AND CAST(text AS INT) > 5", 10_000),
        ] {
            let answer = fixture
                .text(&format!("SELECT count(*) AS c FROM t WHERE {filter}"))
                .await;
            assert!(
                answer.contains(&format!("| {count} |")),
                "{filter}: {answer}"
            );
        }
        let error = fixture
            .run("SELECT count(*) FROM t WHERE 100 / n > 40")
            .await
            .unwrap_err();
        assert!(error.to_string().contains("Divide by zero"), "{error}");
    }
}

#[tokio::test]
async fn limits_offsets_and_aggregates_from_statistics_are_exact() {
    let fixture = Fixture::new(Fill::OnRead);
    fixture
        .put(
            "t",
            &rows(&mut StdRng::seed_from_u64(3), 110_000, 40)
                .project(&[0, 1, 4, 5])
                .unwrap(),
            30_000,
        )
        .await;
    for _cold_then_warm in 0..2 {
        for sql in [
            "SELECT count(*) FROM (SELECT id FROM t LIMIT 70000)",
            "SELECT count(*) FROM (SELECT id FROM t WHERE k > 3 LIMIT 9000 OFFSET 100)",
            "SELECT count(*) FROM (SELECT id FROM t LIMIT 10 OFFSET 109995)",
            "SELECT count(*), count(k), min(k), max(id), min(word), max(word) FROM t",
            "SELECT count(*), min(id), max(id) FROM t WHERE id >= 40000",
            "SELECT isnan(max(x)), min(x) FROM t",
            "SELECT id FROM t ORDER BY id LIMIT 3 OFFSET 50000",
            "SELECT id FROM t ORDER BY id DESC LIMIT 3",
            "SELECT sum(c) FROM (SELECT count(*) * id AS c FROM t GROUP BY id)",
        ] {
            assert!(fixture.check(sql).await > 0);
        }
    }
}

#[tokio::test]
async fn a_cached_column_that_ascends_needs_no_sort() {
    let fixture = Fixture::new(Fill::Planned);
    fixture.put("sorted", &integers("v", 0..1000), 300).await;
    // Its row groups follow each other, but one is out of order inside.
    fixture
        .put(
            "almost",
            &integers("v", (0..1000).map(|v| if v == 10 { 5 } else { v })),
            300,
        )
        .await;
    for (table, sorts) in [("sorted", false), ("almost", true)] {
        fixture.cache(table, |_, _| true).await;
        let plan = fixture
            .text(&format!("EXPLAIN SELECT v FROM {table} ORDER BY v"))
            .await;
        assert_eq!(plan.contains("SortExec"), sorts, "{plan}");
    }
}

#[tokio::test]
async fn one_large_row_group_is_shared_out_and_a_partition_run_alone_returns_only_its_share() {
    let fixture = Fixture::with_config(
        Fill::Planned,
        SessionConfig::new()
            .with_target_partitions(4)
            .with_batch_size(1000),
    );
    fixture.put("t", &integers("v", 0..262_144), 262_144).await;
    let plan = fixture
        .context
        .sql("SELECT v FROM t")
        .await
        .unwrap()
        .create_physical_plan()
        .await
        .unwrap();
    assert_eq!(plan.output_partitioning().partition_count(), 4);
    let batches = collect(plan.execute(2, fixture.context.task_ctx()).unwrap())
        .await
        .unwrap();
    assert!(batches.iter().all(|batch| batch.num_rows() <= 1000));
    assert_eq!(
        batches.iter().map(RecordBatch::num_rows).sum::<usize>(),
        65_536
    );
    assert_eq!(
        fixture
            .check("SELECT sum(v), count(DISTINCT v) FROM t")
            .await,
        1
    );
}

#[tokio::test]
async fn explain_analyze_counts_chunks_by_source_and_pruned_splits_are_not_read() {
    let fixture = Fixture::new(Fill::Planned);
    fixture
        .put("t", &rows(&mut StdRng::seed_from_u64(5), 4000, 40), 1000)
        .await;
    fixture.cache("t", |_, column| column == 0).await;
    let plan = fixture
        .text("EXPLAIN ANALYZE SELECT k, n FROM t WHERE id >= 2500")
        .await;
    for expected in [
        "splits=2",
        "chunks_local=2",
        "chunks_peer=0",
        "chunks_origin=4",
    ] {
        assert!(plan.contains(expected), "no {expected} in {plan}");
    }
    assert!(!plan.contains("origin_bytes=0"), "{plan}");
}

#[tokio::test]
async fn a_top_k_skips_uncached_splits_by_their_footers_unless_they_hold_nulls() {
    let fixture = Fixture::with_config(
        Fill::Planned,
        SessionConfig::new().with_target_partitions(1),
    );
    let falling: Int64Array = (0..80_000).rev().map(|v| (v != 5).then_some(v)).collect();
    let batch = RecordBatch::try_from_iter([("v", Arc::new(falling) as ArrayRef)]).unwrap();
    fixture.put("t", &batch, 2000).await;
    assert_eq!(
        fixture
            .check("SELECT v FROM t ORDER BY v DESC NULLS FIRST LIMIT 3")
            .await,
        3
    );
    let read = fixture.hangar.reads().chunks_origin;
    assert!(read < 20, "{read} of 40 splits were read");
}

#[tokio::test]
async fn uncached_columns_stay_in_step_across_blocks_that_have_no_rows_left() {
    const ROWS: i64 = 30 * 8192 + 5;
    let fixture = Fixture::with_config(
        Fill::Planned,
        SessionConfig::new().with_target_partitions(1),
    );
    let text: StringViewArray = (0..ROWS)
        .map(|row| (row % 3 > 0).then(|| format!("row {row}")))
        .collect();
    let lists = (0..ROWS).map(|row| (row % 5 > 0).then(|| vec![Some(row); row as usize % 3]));
    let batch = RecordBatch::try_from_iter([
        ("text", Arc::new(text) as ArrayRef),
        ("id", Arc::new(Int64Array::from_iter_values(0..ROWS))),
        (
            "list",
            Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(lists)),
        ),
    ]);
    fixture.put("t", &batch.unwrap(), ROWS as usize).await;
    // Blocks 2, 3, 6, 18 and 30: a late start, no gap, a short gap and two long ones.
    let sql = "SELECT * FROM t WHERE id IN (16384, 16385, 32767, 49154, 150001, 150002, 245764)";
    for id_is_cached in [false, true] {
        fixture
            .cache("t", |_, column| id_is_cached && column == 1)
            .await;
        assert_eq!(fixture.check(sql).await, 7);
    }
}

#[tokio::test]
async fn a_provider_that_is_kept_reads_the_files_as_they_are_now() {
    let fixture = Fixture::new(Fill::OnRead);
    fixture.put("t", &integers("v", [1, 2]), 10).await;
    let provider = fixture.hangar.table("t", Duration::ZERO).await.unwrap();
    fixture.context.register_table("kept", provider).unwrap();
    assert!(
        fixture
            .text("SELECT sum(v) FROM kept")
            .await
            .contains("| 3 ")
    );

    fixture.put("t", &integers("v", [5, 6]), 10).await;
    assert!(
        fixture
            .text("SELECT sum(v) FROM kept")
            .await
            .contains("| 11 ")
    );

    fixture.put("t", &integers("renamed", [5, 6]), 10).await;
    let error = fixture
        .run("SELECT sum(v) FROM kept")
        .await
        .unwrap_err()
        .to_string();
    assert!(
        error.contains(r#"column "v" of table "t" changed"#),
        "{error}"
    );
}

#[tokio::test]
async fn splits_are_chosen_by_a_filter_in_sql() {
    let fixture = Fixture::new(Fill::Planned);
    fixture.put("t", &integers("v", 0..1000), 100).await;
    let table = fixture.hangar.table("t", Duration::ZERO).await.unwrap();
    let groups = |filter| {
        hangar_datafusion::splits_matching(&table, filter).map(|splits| {
            splits
                .iter()
                .map(|split| split.row_group())
                .collect::<Vec<_>>()
        })
    };
    assert_eq!(groups("v >= 750 + 100").unwrap(), [8, 9]);
    assert_eq!(groups("v = '42' OR v = 555").unwrap(), [0, 5]);
    assert!(groups("w > 1").unwrap_err().to_string().contains('w'));
}
