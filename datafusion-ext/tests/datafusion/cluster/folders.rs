//! Files that spell and type their columns differently, read on workers.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray, new_null_array};
use arrow::datatypes::DataType;
use hangar_datafusion::Fill;
use hangar_testkit::write_parquet;

use super::harness::{Cluster, Setup};

const ROWS: usize = 60_000;

fn rows(fee: &str, note: ArrayRef) -> RecordBatch {
    let fees: ArrayRef = Arc::new(Int64Array::from_iter_values(0..ROWS as i64));
    RecordBatch::try_from_iter_with_nullable([(fee, fees, true), ("note", note, true)]).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn workers_read_a_column_in_any_case_and_a_column_of_nulls_in_any_type() {
    let cluster = Cluster::start(Setup {
        fill: Fill::Planned,
        ..Setup::default()
    })
    .await;
    let first = rows("fee", Arc::new(StringArray::from(vec!["hi"; ROWS])));
    let second = rows("Fee", new_null_array(&DataType::Float64, ROWS));
    for (day, rows) in [(1, &first), (2, &second)] {
        let folder = format!("day=2026-01-0{day}%2000%3A00%3A00.000000");
        write_parquet(
            cluster.folder("t").join(folder).join("0.parquet"),
            rows,
            ROWS / 3,
        )
        .unwrap();
    }
    cluster.define("t").await;
    cluster.expect(
        "t",
        vec![first, rows("fee", new_null_array(&DataType::Utf8, ROWS))],
    );
    let sql = "SELECT sum(fee), count(note) FROM t WHERE fee > 5";
    cluster.plan("t", |split| vec![split % 3]).await;
    cluster.check_distributed(sql).await;
    cluster.cache("t", |split| vec![split % 3]).await;
    let from_origin = cluster.reads()[2];
    cluster.check_distributed(sql).await;
    assert_eq!(cluster.reads()[2], from_origin);

    let by_day = "SELECT CAST(day AS VARCHAR) FROM t WHERE fee = 7 AND day > '2026-01-01'";
    let day = cluster.nodes[0].sql(by_day).await;
    let day = arrow::util::pretty::pretty_format_batches(&day)
        .unwrap()
        .to_string();
    assert!(
        day.contains("2026-01-02T00:00:00") && !day.contains("01-01"),
        "{day}"
    );
}
