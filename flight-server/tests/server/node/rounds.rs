//! What the heat loop remembers, round by round.
#![allow(dead_code, reason = "the included modules are used in part")]

#[path = "../../../src/node/coordinator/heat.rs"]
mod heat;
#[path = "../../../src/node/coordinator/planning.rs"]
mod planning;

use hangar_cluster::{ControlPlane, TableDef};
use hangar_planner::Workload;

#[tokio::test]
async fn reads_that_are_reported_a_round_after_an_uncache_do_not_count() {
    let control = ControlPlane::embedded(None).unwrap();
    control
        .create_table("t", TableDef::new("/t"))
        .await
        .unwrap();
    let mut reads = Workload::default();
    reads.record_table("t", ["a"], 5.0);
    let mut heat = heat::Heat::new(Workload::default(), &control.state());
    let mut is_hot_after_a_round = || {
        heat.absorb(&reads, &control.state());
        heat.hot.contains("t")
    };
    assert!(is_hot_after_a_round());
    control.uncache_table("t").await.unwrap();
    assert_eq!(
        [(); 3].map(|()| is_hot_after_a_round()),
        [false, false, true]
    );
}
