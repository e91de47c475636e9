//! What can go wrong between a node and etcd.

use std::time::Duration;

use hangar_cluster::{
    ClusterError, ControlPlane, EtcdConfig, NodeStatus, Review, TableDef, ViewDef,
};
use hangar_testkit::{EtcdServer, free_port};
use rustix::process::Signal;

use crate::support::{connect, join, node, plan, sees};

fn table() -> TableDef {
    TableDef::new("/data")
}

fn nowhere() -> String {
    format!("http://127.0.0.1:{}", free_port())
}

#[tokio::test]
async fn an_outage_keeps_reads_refuses_writes_and_ends_unaided_after_a_compaction() {
    let mut server = EtcdServer::start();
    let control = connect(&server).await;
    control.create_table("old", table()).await.unwrap();
    let member = join(&control, "n").await;

    server.stop();
    let state = sees(&control, |state| state.outage.is_some()).await;
    assert!(state.tables.contains_key("old") && state.nodes.len() == 1);
    let error = control.drop_table("old").await.unwrap_err().to_string();
    assert!(error.contains(&server.url()), "{error}");
    assert!(error.contains("Connection refused"), "{error}");
    member.update(|info| info.status = NodeStatus::Ready);

    // On another port the first handle cannot see these changes, and then their history goes.
    let home = std::mem::replace(&mut server.port, free_port());
    server.restart();
    let other = connect(&server).await;
    other.drop_table("old").await.unwrap();
    other.create_table("new", table()).await.unwrap();
    server.compact();
    // Without fsync, only a clean stop is sure to keep the last writes.
    server.signal(Signal::TERM);
    sees(&other, |state| state.outage.is_some()).await;
    server.port = home;
    server.restart();

    let state = sees(&control, |state| {
        let ready = state
            .nodes
            .values()
            .any(|it| it.status == NodeStatus::Ready);
        ready && state.outage.is_none()
    });
    assert!(state.await.tables.keys().eq(["new"]));
    control.create_table("later", table()).await.unwrap();
}

#[tokio::test]
async fn a_frozen_etcd_fails_a_write_in_bounded_time() {
    let server = EtcdServer::start();
    let mut config = EtcdConfig::new([server.url()]);
    config.timeout = Duration::from_secs(2);
    let control = ControlPlane::etcd(config).await.unwrap();

    server.signal(Signal::STOP);
    let error = control.create_table("t", table()).await.unwrap_err();
    assert!(matches!(error, ClusterError::Unavailable { .. }), "{error}");
    sees(&control, |state| state.outage.is_some()).await;

    server.signal(Signal::CONT);
    sees(&control, |state| state.outage.is_none()).await;
    control.create_table("t", table()).await.unwrap();
}

#[tokio::test]
async fn a_node_whose_lease_lapsed_registers_again_and_can_lead() {
    let server = EtcdServer::start();
    let control = connect(&server).await;
    let member = join(&control, "n").await;
    let first = member.lead().await.unwrap();
    member.update(|info| info.used_bytes = 7);

    let leases = server.ctl(&["lease", "list"]);
    server.ctl(&["lease", "revoke", leases.lines().last().unwrap()]);
    first.lost().await;

    let second = member.lead().await.unwrap();
    assert!(
        control
            .state()
            .nodes
            .values()
            .map(|it| it.used_bytes)
            .eq([7])
    );
    let review = Review::default();
    assert!(matches!(
        first.publish_review(&review).await,
        Err(ClusterError::Deposed)
    ));
    second.publish_review(&review).await.unwrap();
}

#[tokio::test]
async fn a_lease_is_renewed_while_the_callers_runtime_is_blocked() {
    let server = EtcdServer::start();
    let control = connect(&server).await;
    let member = control
        .join(node("n"), Duration::from_secs(3))
        .await
        .unwrap();
    let leader = member.lead().await.unwrap();

    // This test's only thread blocks until a longer lease, which nobody renews, has lapsed.
    let granted = server.ctl(&["lease", "grant", "4"]);
    let clock = granted.split_whitespace().nth(1).unwrap();
    while server.ctl(&["lease", "list"]).contains(clock) {
        std::thread::sleep(Duration::from_millis(500));
    }
    leader.publish_review(&Review::default()).await.unwrap();
}

#[tokio::test]
async fn only_the_latest_versions_are_kept_and_a_late_reader_lists_them_all() {
    let server = EtcdServer::start();
    let control = connect(&server).await;
    control.create_table("t", table()).await.unwrap();
    control.refresh_table("t").await.unwrap();
    let member = control
        .join(node("a"), Duration::from_secs(60))
        .await
        .unwrap();
    let leader = member.lead().await.unwrap();
    let review = Review::default();
    leader
        .publish_plan(plan(10, &["a"]), &review)
        .await
        .unwrap();
    // What a coordinator leaves if it dies while writing.
    server.ctl(&["put", "/hangar/default/location/2/dead/0", "{}"]);

    // More pages than a transaction or a listing's reply takes, and more than 4 MiB of them.
    let nodes: Vec<String> = (0..150).map(|n| format!("n{n}")).collect();
    let nodes: Vec<&str> = nodes.iter().map(String::as_str).collect();
    let large = plan(45_000, &nodes);
    leader.publish_plan(large.clone(), &review).await.unwrap();

    let pages = server.keys("/hangar/default/location/");
    assert_eq!(pages.len(), 150);
    assert!(pages.iter().all(|key| key.contains("/location/2/n")));
    let layouts = server.keys("/hangar/default/layout/");
    assert_eq!(layouts, ["/hangar/default/layout/2/t"]);
    assert!(connect(&server).await.state().plan.assignments() == large.assignments());
}

#[tokio::test]
async fn a_dead_member_is_passed_over_and_clusters_do_not_mix() {
    let server = EtcdServer::start();
    let mut config = EtcdConfig::new([nowhere(), server.url(), nowhere()]);
    config.cluster = "default-2".into();
    let control = ControlPlane::etcd(config).await.unwrap();
    for n in 0..10 {
        control
            .create_table(&format!("t{n}"), table())
            .await
            .unwrap();
    }
    assert!(connect(&server).await.state().tables.is_empty());
}

#[tokio::test]
async fn a_definition_replaced_by_one_that_cannot_be_read_is_no_longer_served() {
    let server = EtcdServer::start();
    let control = connect(&server).await;
    let taken = ClusterError::TableExists("t".into()).to_string();
    for (unreadable, refusal) in [
        ("{oops", &*taken),
        (r#"{"format":3}"#, "tables/t has format 3"),
    ] {
        control.create_table("t", table()).await.unwrap();
        control
            .create_view("v", ViewDef::new("SELECT 1"), true)
            .await
            .unwrap();
        server.ctl(&["put", "/hangar/default/tables/t", unreadable]);
        server.ctl(&["put", "/hangar/default/views/v", unreadable]);
        sees(&control, |state| {
            state.tables.is_empty() && state.views.is_empty()
        })
        .await;

        let error = control.create_table("t", table()).await.unwrap_err();
        assert!(error.to_string().contains(refusal), "{error}");
        control.drop_table("t").await.unwrap();
    }
}

#[tokio::test]
async fn a_bad_address_or_name_is_named() {
    let refusal = async |config| ControlPlane::etcd(config).await.unwrap_err().to_string();
    let url = nowhere();
    assert!(refusal(EtcdConfig::new([&url])).await.contains(&url));
    assert!(
        refusal(EtcdConfig::new(["not a url"]))
            .await
            .contains("not a url")
    );
    assert!(
        refusal(EtcdConfig::new([""; 0]))
            .await
            .contains("at least one")
    );
    let mut config = EtcdConfig::new([&url]);
    config.cluster = "a/b".into();
    assert!(refusal(config).await.contains("invalid cluster name"));
    let mut config = EtcdConfig::new([&url]);
    config.tls.ca = Some("/missing/ca.pem".into());
    assert!(refusal(config).await.contains("/missing/ca.pem"));
}

#[tokio::test]
async fn a_password_is_required_and_still_works_after_a_restart() {
    let mut server = EtcdServer::with_flags(vec!["--bcrypt-cost=4".into()]);
    server.ctl(&["user", "add", "root:secret"]);
    server.ctl(&["auth", "enable"]);
    let url = server.url();
    let config = |password: Option<&str>| {
        let mut config = EtcdConfig::new([&url]);
        config.user = password.map(|password| ("root".into(), password.into()));
        config
    };
    assert!(!format!("{:?}", config(Some("secret"))).contains("secret"));
    for password in [None, Some("wrong")] {
        let error = ControlPlane::etcd(config(password)).await.unwrap_err();
        assert!(matches!(error, ClusterError::Refused { .. }), "{error}");
    }
    let control = ControlPlane::etcd(config(Some("secret"))).await.unwrap();
    let _member = join(&control, "n").await;

    server.stop();
    sees(&control, |state| state.outage.is_some()).await;
    server.restart();
    sees(&control, |state| state.outage.is_none()).await;
    control.create_table("t", table()).await.unwrap();
}

#[tokio::test]
async fn tls_checks_both_sides() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, text: String| {
        let path = folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        path
    };
    let authority = || {
        let mut params = rcgen::CertificateParams::default();
        params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        params
            .distinguished_name
            .push(rcgen::DnType::CommonName, "test authority");
        rcgen::CertifiedIssuer::self_signed(params, rcgen::KeyPair::generate().unwrap()).unwrap()
    };
    let (issuer, key) = (authority(), rcgen::KeyPair::generate().unwrap());
    let params = rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    let cert = file("cert", params.signed_by(&key, &issuer).unwrap().pem());
    let (ca, key) = (file("ca", issuer.pem()), file("key", key.serialize_pem()));
    let server = EtcdServer::with_flags(vec![
        format!("--cert-file={}", cert.display()),
        format!("--key-file={}", key.display()),
        format!("--trusted-ca-file={}", ca.display()),
        "--client-cert-auth".into(),
    ]);

    let mut config = EtcdConfig::new([server.url()]);
    config.tls.ca = Some(ca);
    ControlPlane::etcd(config.clone()).await.unwrap_err();
    config.tls.identity = Some((cert, key));
    let control = ControlPlane::etcd(config.clone()).await.unwrap();
    control.create_table("t", table()).await.unwrap();
    config.tls.ca = Some(file("stranger", authority().pem()));
    let error = ControlPlane::etcd(config).await.unwrap_err().to_string();
    assert!(error.contains("certificate"), "{error}");
}
