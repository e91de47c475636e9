use std::time::Duration;

use futures::future::join_all;
use hangar_datafusion::Fill;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::fixture::Fixture;
use crate::random_rows::rows;

async fn three_row_groups(fill: Fill) -> Fixture {
    let fixture = Fixture::new(fill);
    fixture
        .put("t", &rows(&mut StdRng::seed_from_u64(2), 9000, 40), 3000)
        .await;
    fixture
}

#[tokio::test(flavor = "multi_thread")]
async fn concurrent_scans_and_builds_read_each_chunk_from_the_origin_once() {
    let alone = three_row_groups(Fill::OnRead).await;
    alone.cache("t", |_, column| column == 1).await;
    let once = alone.hangar.origins().counters().data_bytes;

    let fixture = three_row_groups(Fill::OnRead).await;
    let scans = join_all((0..8).map(|_| fixture.check("SELECT sum(k) FROM t")));
    tokio::join!(scans, fixture.cache("t", |_, column| column == 1));
    assert_eq!(fixture.hangar.origins().counters().data_bytes, once);
    assert_eq!(fixture.hangar.store().unwrap().chunks().len(), 3);
}

#[tokio::test]
async fn a_node_that_fills_only_what_is_planned_keeps_nothing_that_it_reads() {
    let fixture = three_row_groups(Fill::Planned).await;
    fixture.check("SELECT sum(k) FROM t").await;
    assert_eq!(fixture.hangar.reads().chunks_origin, 3);
    assert!(fixture.hangar.store().unwrap().chunks().is_empty());
}

#[tokio::test]
async fn a_cancelled_build_leaves_the_split_free_for_the_next() {
    let fixture = three_row_groups(Fill::Planned).await;
    let table = fixture.hangar.table("t", Duration::ZERO).await.unwrap();
    let build = || fixture.hangar.build(&table, &table.splits()[0], &["text"]);
    let mut cancelled = Box::pin(build());
    assert!(futures::poll!(&mut cancelled).is_pending());
    drop(cancelled);
    assert_eq!(build().await.unwrap().chunks, 1);
    fixture.check("SELECT count(text), max(text) FROM t").await;
}

#[tokio::test]
async fn a_build_of_an_unknown_column_names_it() {
    let fixture = three_row_groups(Fill::Planned).await;
    let table = fixture.hangar.table("t", Duration::ZERO).await.unwrap();
    let error = fixture
        .hangar
        .build(&table, &table.splits()[0], &["nope"])
        .await
        .unwrap_err();
    assert_eq!(error.to_string(), r#"table "t" has no column "nope""#);
}

#[tokio::test]
async fn heat_counts_the_columns_and_the_part_of_each_file_that_scans_read() {
    let fixture = three_row_groups(Fill::Planned).await;
    for _ in 0..3 {
        fixture.check("SELECT sum(k) FROM t WHERE id < 10").await;
    }
    let heat = fixture.hangar.take_heat();
    let (table, columns, file, reads) = heat.iter().next().unwrap();
    assert_eq!(
        (heat.len(), table, columns.unwrap().join(",").as_str()),
        (1, "t", "id,k")
    );
    assert!(
        file.ends_with("0.parquet") && (reads - 1.0).abs() < 1e-9,
        "{file} was read {reads} times"
    );
    assert!(fixture.hangar.take_heat().is_empty());
}
