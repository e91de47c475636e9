use std::time::Duration;

use hangar_cluster::TableDef;
use hangar_planner::{Rule, RuleSource, Workload};
use tempfile::tempdir;

use super::{COLUMNS, Embedded, quiet, write};
use crate::harness::eventually;

/// With room for a little more than one column of a table of 20 row groups.
async fn heated() -> Embedded {
    heated_within(554 << 10).await // of which a plan may use 490 KiB
}

async fn heated_within(memory: u64) -> Embedded {
    let mut config = quiet();
    config.heat_interval = Some(Duration::from_millis(50));
    config.memory = Some(memory);
    Embedded::start(config).await
}

impl Embedded {
    /// Reports reads of `column`, as an outside program would, until it is all that is cached.
    async fn read_until_cached(&self, table: &str, column: &str) {
        let mut reads = Workload::default();
        reads.record_table(table, [column], 5.0);
        eventually("the column is cached", async || {
            self.control().report_heat(reads.clone()).await.unwrap();
            let chunks = self.chunks(table);
            chunks.iter().filter(|it| &*it.key.column == column).count() == 20
        })
        .await;
    }
}

#[tokio::test]
async fn what_queries_read_is_cached_and_follows_a_shift() {
    // Room for one column and no chunk more, so that the old one has to go altogether.
    let (data, node) = (tempdir().unwrap(), heated_within(432_000).await);
    write(data.path().join("0.parquet"), 0, 20);
    node.create("t", &data).await;
    eventually("queries heat a column", async || {
        node.scan("t").await;
        node.chunks("t").len() == 20
    })
    .await;
    assert!(node.columns("t").iter().eq(["a"]));
    let exported = node.control().workload().await.unwrap().to_toml();
    let exported = Workload::parse(exported.as_bytes()).unwrap();
    assert!(
        exported
            .iter()
            .map(|(_, columns, ..)| columns.unwrap())
            .eq([["a"]])
    );

    node.read_until_cached("t", "b").await;
}

#[tokio::test]
async fn heat_displaces_no_explicit_rule_and_spares_a_table_that_opts_out() {
    let (data, node) = (tempdir().unwrap(), heated().await);
    for (table, row_groups) in [("explicit", 1), ("hot", 20), ("off", 1)] {
        write(data.path().join(table), 0, row_groups);
        node.create(table, data.path().join(table)).await;
    }
    let mut off = TableDef::clone(&node.control().state().tables["off"]);
    off.options.insert("heat".into(), "off".into());
    node.control().replace_table("off", off).await.unwrap();
    node.cache("explicit").await;

    let mut reads = Workload::default();
    reads.record_table("off", ["a"], 1e6);
    reads.record_table("hot", ["a", "b", "c", "d"], 1.0);
    node.control().report_heat(reads).await.unwrap();
    node.read_until_cached("hot", "c").await;
    assert_eq!(
        (node.chunks("explicit").len(), node.chunks("off").len()),
        (COLUMNS, 0)
    );
    assert_eq!(
        node.control().state().layouts["explicit"].rules,
        [Rule::default()]
    );
}

#[tokio::test]
async fn a_single_read_and_the_reads_before_an_uncache_build_nothing() {
    let (data, node) = (tempdir().unwrap(), heated().await);
    for (table, row_groups) in [("once", 1), ("uncached", 20), ("last", 20)] {
        write(data.path().join(table), 0, row_groups);
        node.create(table, data.path().join(table)).await;
    }
    node.scan("once").await;
    node.read_until_cached("uncached", "id").await;
    node.applied(node.control().uncache_table("uncached").await)
        .await;
    node.read_until_cached("last", "id").await;
    assert!(node.control().state().layouts.keys().eq(["last"]));
}

#[tokio::test]
async fn turning_heat_off_withdraws_its_rules() {
    let folder = tempdir().unwrap();
    let mut config = quiet();
    config.control = hangar_server::Control::Embedded(Some(folder.path().join("state")));
    let control = hangar_cluster::ControlPlane::embedded(Some(&folder.path().join("state")));
    let control = control.unwrap();
    write(folder.path().join("t"), 0, 1);
    let table = TableDef::new(folder.path().join("t").to_str().unwrap());
    control.create_table("t", table).await.unwrap();
    let explicit = Rule::default().with_columns(["a"]);
    let rules = vec![
        explicit.clone(),
        Rule::default().with_source(RuleSource::Heat),
    ];
    control
        .update_layout("t", |it| it.rules = rules.clone())
        .await
        .unwrap();
    drop(control);

    let node = Embedded::start(config).await;
    eventually("only the explicit rule is left", async || {
        node.control().state().layouts["t"].rules == [explicit.clone()]
            && node.columns("t").iter().eq(["a"])
    })
    .await;
}
