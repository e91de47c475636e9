//! When a `CACHE TABLE` may return.

use hangar_cluster::{ControlPlane, Review, TableBuild, TableDef};

use crate::support::{join, plan, sees};

#[tokio::test]
async fn caching_is_done_once_every_holder_has_built_the_settled_plan() {
    let control = ControlPlane::embedded(None).unwrap();
    let version = control
        .create_table("t", TableDef::new("/t"))
        .await
        .unwrap();
    let progress = || control.state().cache_progress("t", version);
    let members = [join(&control, "a").await, join(&control, "b").await];
    let leader = members[0].lead().await.unwrap();
    assert!(!progress().done && !control.state().is_applied(version));

    let mut review = Review::default();
    review.layout_version = version;
    let published = leader
        .publish_plan(plan(4, &["a", "b"]), &review)
        .await
        .unwrap();
    for (member, built) in members.iter().zip([2, 1]) {
        assert!(!progress().done);
        let mut build = TableBuild::default();
        (build.splits, build.built, build.unfit) = (2, built, 2 - built);
        build.error = Some("the budget is full".into());
        member.update(|info| {
            (info.cache_version, info.layout_version) = (published, version);
            info.builds.insert("t".into(), build);
        });
    }
    sees(&control, |state| state.is_applied(version)).await;
    assert!(!progress().done);

    review.settled = Some(published);
    leader.publish_review(&review).await.unwrap();
    let done = control.wait_cached("t", version, |_| {}).await.unwrap();
    assert_eq!((done.splits, done.built, done.planned_bytes), (4, 3, 400));
    assert_eq!(done.unfit, ["1 of 2 splits on node b: the budget is full"]);

    let later = control.refresh_table("t").await.unwrap();
    assert!(!control.state().cache_progress("t", later).done);
    control.drop_table("t").await.unwrap();
    let dropped = control.wait_cached("t", later, |_| {}).await.unwrap();
    assert_eq!(dropped.errors, ["table 't' was dropped"]);
}
