//! What both control planes must do. Each case gets two handles, as two nodes would have.

use std::time::Duration;

use hangar_cluster::{
    CacheVersion, ClusterError, ControlPlane, MeasuredSizes, NodeId, NodeStatus, Review, TableDef,
    ViewDef,
};
use hangar_planner::{Rule, Workload};

use crate::support::{TTL, join, node, plan, sees};

macro_rules! conformance {
    ($($case:ident),* $(,)?) => {
        mod embedded {
            $(#[tokio::test]
            async fn $case() {
                let folder = tempfile::tempdir().unwrap();
                for folder in [None, Some(folder.path())] {
                    let control = super::ControlPlane::embedded(folder).unwrap();
                    super::$case(control.clone(), control).await;
                }
            })*
        }
        mod etcd {
            use crate::support::connect;
            use hangar_testkit::EtcdServer;
            $(#[tokio::test]
            async fn $case() {
                let server = EtcdServer::start();
                super::$case(connect(&server).await, connect(&server).await).await;
            })*
        }
    };
}

conformance!(
    tables_and_views_reach_the_writer_at_once_and_others_soon,
    bad_changes_are_refused_and_change_nothing,
    concurrent_layout_edits_are_all_kept,
    a_layout_lasts_until_its_table_is_uncached_moved_or_dropped,
    a_node_is_seen_from_joining_to_leaving,
    an_id_passes_to_a_restarted_node_but_not_to_another,
    one_node_leads_at_a_time_and_a_deposed_one_cannot_write,
    a_plan_of_100_000_splits_is_seen_whole_or_not_at_all,
    heat_reports_reach_the_coordinator_once,
);

fn table() -> TableDef {
    TableDef::new("s3://lake/t/")
}

async fn tables_and_views_reach_the_writer_at_once_and_others_soon(
    a: ControlPlane,
    b: ControlPlane,
) {
    // More names than etcd's reply holds in one page, and names that look like keys.
    let odd = ["t/1", "t", "layout/1/t", "naïve \"name\"\n"].map(String::from);
    let names: Vec<_> = (0..70).map(|n| format!("t{n}")).chain(odd).collect();
    for name in &names {
        let version = a.create_table(name, table()).await.unwrap();
        assert_eq!(a.state().tables[name], table());
        assert_eq!(a.state().epochs[name].changed, version);
    }
    let view = ViewDef::new("SELECT 1");
    a.create_view("v", view.clone(), false).await.unwrap();
    let seen = b.sync().await.unwrap();
    assert_eq!((seen.tables.len(), &seen.views["v"]), (names.len(), &view));

    b.drop_table("t").await.unwrap();
    b.drop_view("v").await.unwrap();
    let seen = sees(&a, |state| state.views.is_empty()).await;
    assert!(!seen.tables.contains_key("t") && seen.tables.contains_key("t/1"));
    assert_eq!(seen.epochs.len(), names.len() - 1);
}

async fn bad_changes_are_refused_and_change_nothing(a: ControlPlane, b: ControlPlane) {
    let version = a.create_table("t", table()).await.unwrap();
    let huge = TableDef::new("x".repeat(2 << 20));
    let refusals = [
        (b.create_table("t", table()).await, "'t' already exists"),
        (
            b.create_view("t", ViewDef::new(""), true).await,
            "'t' already exists",
        ),
        (b.create_table("", table()).await, "invalid table name"),
        (b.replace_table("t", huge).await, "tables/t would take"),
        (b.drop_table("u").await, "'u' does not exist"),
        (b.drop_view("t").await, "'t' does not exist"),
        (b.update_layout("u", |_| {}).await, "'u' does not exist"),
    ];
    for (result, expected) in refusals {
        let error = result.unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    let error = b.join(node("a/b"), TTL).await.err().unwrap();
    assert!(error.to_string().contains("invalid node id"), "{error}");
    let state = a.sync().await.unwrap();
    assert_eq!(
        (state.layout_version, &state.tables["t"]),
        (version, &table())
    );
}

async fn concurrent_layout_edits_are_all_kept(a: ControlPlane, b: ControlPlane) {
    a.create_table("t", table()).await.unwrap();
    let edits = [&a, &b].into_iter().cycle().zip(0..20).map(|(control, n)| {
        let rule = Rule::default().with_columns([format!("c{n}")]);
        control.update_layout("t", move |layout| layout.add(rule.clone()))
    });
    let mut versions = futures::future::try_join_all(edits).await.unwrap();
    versions.sort();
    assert!(versions.iter().map(|version| version.0).eq(2..22));
    assert_eq!(a.sync().await.unwrap().layouts["t"].rules.len(), 20);
}

async fn a_layout_lasts_until_its_table_is_uncached_moved_or_dropped(
    a: ControlPlane,
    b: ControlPlane,
) {
    let cache = || a.update_layout("t", |layout| layout.add(Rule::default()));
    a.create_table("t", table()).await.unwrap();
    // Past version 9, where the keys stop sorting as their numbers do.
    for _ in 0..10 {
        cache().await.unwrap();
        assert_eq!(a.state().layouts["t"].rules.len(), 1);
    }
    b.replace_table("t", table()).await.unwrap();
    let refreshed = b.refresh_table("t").await.unwrap();
    assert_eq!(b.state().layouts["t"].rules.len(), 1);
    assert_eq!(b.state().epochs["t"].changed, refreshed);

    b.uncache_table("t").await.unwrap();
    assert!(b.state().layouts.is_empty() && b.state().epochs["t"].uncached.is_some());

    cache().await.unwrap();
    b.replace_table("t", TableDef::new("/moved")).await.unwrap();
    assert!(b.state().layouts.is_empty());

    cache().await.unwrap();
    b.drop_table("t").await.unwrap();
    assert!(b.state().layouts.is_empty() && b.state().epochs.is_empty());
}

async fn a_node_is_seen_from_joining_to_leaving(a: ControlPlane, b: ControlPlane) {
    let id = NodeId::from("n");
    let member = join(&a, "n").await;
    assert_eq!(*a.state().nodes[&id], node("n"));

    let built = plan(50_000, &["n"]);
    member.report_sizes(MeasuredSizes::new(built.assignments()));
    member.update(|info| info.status = NodeStatus::Ready);
    let ready = sees(&b, |state| {
        let node = state.nodes.get(&id);
        node.is_some_and(|node| node.status == NodeStatus::Ready)
    });
    let sample = ready.await.sizes[&id].assignments().count();
    assert!((1_000..=5_000).contains(&sample), "{sample}");

    member.leave().await;
    sees(&b, |state| state.nodes.is_empty() && state.sizes.is_empty()).await;

    drop(join(&a, "dropped").await);
    sees(&a, |state| state.nodes.is_empty()).await;
}

async fn an_id_passes_to_a_restarted_node_but_not_to_another(a: ControlPlane, b: ControlPlane) {
    let hour = Duration::from_secs(3600);
    let first = a.join(node("n"), hour).await.unwrap();
    let term = first.lead().await.unwrap();

    let mut other = node("n");
    other.address = "http://elsewhere.test:1".into();
    let error = b.join(other, Duration::ZERO).await.err().unwrap();
    assert!(
        error
            .to_string()
            .contains("in use by the node at http://n.test:1")
    );

    // Neither the id nor the lead waits for the old lease to lapse.
    let restarted = join(&b, "n").await;
    restarted.lead().await.unwrap();
    term.lost().await;
}

async fn one_node_leads_at_a_time_and_a_deposed_one_cannot_write(a: ControlPlane, b: ControlPlane) {
    a.create_table("t", table()).await.unwrap();
    let (first, second) = (join(&a, "a").await, join(&b, "b").await);
    let old = first.lead().await.unwrap();
    let review = Review::default();
    let succession = async {
        old.publish_plan(plan(3, &["a"]), &review).await.unwrap();
        assert_eq!(a.state().coordinator, Some("a".into()));
        first.leave().await;
    };
    let (new, ()) = tokio::join!(second.lead(), succession);
    let new = new.unwrap();
    assert_eq!(b.state().plan.assignments().len(), 3);

    let writes = [
        old.publish_plan(plan(9, &["a"]), &review).await.map(drop),
        old.publish_review(&review).await,
        old.update_layout("t", |_| {}).await.map(drop),
        old.store_workload(Workload::default()).await,
        old.resign().await,
    ];
    for write in writes {
        assert!(matches!(write, Err(ClusterError::Deposed)), "{write:?}");
    }
    let version = new.publish_plan(plan(5, &["b"]), &review).await.unwrap();
    assert_eq!(version, CacheVersion(2));
    assert_eq!(b.state().plan.assignments().len(), 5);

    new.resign().await.unwrap();
    assert_eq!(b.state().coordinator, None);
}

async fn a_plan_of_100_000_splits_is_seen_whole_or_not_at_all(a: ControlPlane, b: ControlPlane) {
    let member = a.join(node("a"), Duration::from_secs(60)).await.unwrap();
    let leader = member.lead().await.unwrap();
    let plan = plan(100_000, &["a", "b", "c"]);
    let review = Review::default();
    let (published, seen) = tokio::join!(
        leader.publish_plan(plan.clone(), &review),
        sees(&b, |state| !state.plan.assignments().is_empty()),
    );
    assert_eq!(seen.plan.cache_version(), published.unwrap());
    assert!(seen.plan.assignments() == plan.assignments());
}

async fn heat_reports_reach_the_coordinator_once(a: ControlPlane, b: ControlPlane) {
    let member = join(&a, "a").await;
    let leader = member.lead().await.unwrap();
    sees(&b, |state| state.coordinator.is_some()).await;
    let mut reads = Workload::default();
    reads.record_table("t", ["x"], 1.0);
    // More reports than one transaction can delete.
    for _ in 0..130 {
        b.report_heat(reads.clone()).await.unwrap();
    }
    let sum = leader.take_heat().await.unwrap();
    assert_eq!(sum.iter().map(|(.., count)| count).sum::<f64>(), 130.0);
    assert!(leader.take_heat().await.unwrap().is_empty());

    leader.store_workload(sum.clone()).await.unwrap();
    assert_eq!(b.workload().await.unwrap(), sum);
}
