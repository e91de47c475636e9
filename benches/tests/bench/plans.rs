//! The physical plans of TPC-H, so that a change to one is seen and meant.
//!
//! `INSTA_UPDATE=always` writes the snapshots again.

use hangar_datafusion::Fill;
use hangar_testkit::answers::{self, Cell};
use hangar_testkit::tpch;

use crate::support::TestNode;

/// Large enough that `lineitem` is scanned in two partitions.
const SCALE: f64 = 0.02;

#[tokio::test(flavor = "multi_thread")]
async fn tpch_on_cached_tables_is_planned_as_in_the_snapshots() {
    let folder = tempfile::tempdir().unwrap();
    tpch::generate(folder.path(), SCALE).unwrap();
    let node = TestNode::start(Fill::Planned, |_| {}).await;
    for table in tpch::TABLES {
        let location = folder.path().join(table);
        node.create(table, location.display()).await.unwrap();
        node.sql(&format!("CACHE TABLE {table}")).await;
    }
    for (setting, value) in [
        ("datafusion.execution.target_partitions", "2"),
        ("datafusion.explain.physical_plan_only", "true"),
    ] {
        node.session.set(setting, value).unwrap();
    }
    let id = node.session.hangar().node_id().unwrap().to_string();
    for query in tpch::queries_at(SCALE) {
        let explained = answers::rows(&node.sql(&format!("EXPLAIN {}", query.sql)).await).unwrap();
        let Cell::Text(plan) = &explained[0][1] else {
            panic!("{explained:?}");
        };
        let plan = plan.replace(&format!("nodes=[{id}]"), "nodes=[this]");
        insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
            insta::assert_snapshot!(query.name.as_str(), plan);
        });
    }
    node.stop().await;
}
