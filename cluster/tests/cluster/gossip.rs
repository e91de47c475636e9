//! The directory, over real UDP on loopback.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use base64::Engine;
use hangar_cluster::{Directory, GossipConfig, Holdings, page_lists};
use hangar_testkit::eventually;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn config(id: &str, token: Option<&str>) -> GossipConfig {
    let listen = SocketAddr::from(([127, 0, 0, 1], 0));
    let mut config = GossipConfig::new(id.into(), format!("http://{id}.test:1"), listen);
    config.token = token.map(str::to_owned);
    config
}

async fn start(id: &str, token: Option<&str>) -> Directory {
    let mut config = config(id, token);
    config.interval = Duration::from_millis(50);
    Directory::start(config).await.unwrap()
}

async fn meet(a: &Directory, b: &Directory) {
    eventually("they have met", async || {
        a.introduce(b.address());
        !a.peers().is_empty() && !b.peers().is_empty()
    })
    .await;
}

fn holdings(url: &str, chunks: &[(u32, &str)]) -> Holdings {
    let mut holdings = Holdings::new(url, "v1");
    for (row_group, column) in chunks {
        holdings.insert(*row_group, column);
    }
    holdings
}

fn holders(directory: &Directory, url: &str, row_group: u32, column: &str) -> Vec<String> {
    let peers = directory.holders(url, "v1", row_group, column);
    peers.iter().map(|peer| peer.id.to_string()).collect()
}

#[tokio::test]
async fn additions_and_evictions_spread_and_a_dead_node_leaves_every_directory() {
    let (a, b, c) = (
        start("a", None).await,
        start("b", None).await,
        start("c", None).await,
    );
    meet(&b, &a).await;
    meet(&c, &b).await;
    a.advertise([holdings("f", &[(0, "x"), (1, "y")])]).await;
    b.advertise([holdings("f", &[(0, "x")])]).await;
    eventually("both holders are heard of", async || {
        holders(&c, "f", 0, "x") == ["a", "b"]
    })
    .await;
    assert_eq!(c.holders("f", "v1", 1, "y")[0].address, "http://a.test:1");
    assert!(holders(&c, "f", 1, "x").is_empty() && c.holders("f", "v2", 0, "x").is_empty());
    assert!(
        holders(&a, "f", 1, "y").is_empty(),
        "a node is not its own peer"
    );

    b.advertise([holdings("f", &[])]).await;
    a.advertise([holdings("f", &[(0, "x")])]).await;
    eventually("the withdrawal is heard of", async || {
        holders(&c, "f", 0, "x") == ["a"] && holders(&c, "f", 1, "y").is_empty()
    })
    .await;

    drop(a);
    for survivor in [&b, &c] {
        eventually("the dead node is forgotten", async || {
            holders(survivor, "f", 0, "x").is_empty()
        })
        .await;
    }
}

#[tokio::test]
async fn a_restarted_node_replaces_what_it_said_before() {
    let (a, b) = (start("a", None).await, start("b", None).await);
    a.advertise((0..5).map(|n| holdings(&format!("old{n}"), &[(0, "x")])))
        .await;
    meet(&a, &b).await;
    eventually("the first run is heard of", async || {
        holders(&b, "old4", 0, "x") == ["a"]
    })
    .await;

    let mut again = config("a", None);
    (again.listen, again.advertise) = (a.address(), a.address());
    let taken = Directory::start(again.clone())
        .await
        .unwrap_err()
        .to_string();
    assert!(
        taken.contains(&format!("{}: Address already", a.address())),
        "{taken}"
    );
    drop(a);
    let a = Directory::start(again).await.unwrap();
    a.advertise([holdings("new", &[(0, "x")])]).await;
    meet(&a, &b).await;
    eventually("the second run is heard of", async || {
        holders(&b, "new", 0, "x") == ["a"]
    })
    .await;
    assert!(holders(&b, "old4", 0, "x").is_empty());
}

/// The worst case, a file for each chunk, at the default interval and with signed datagrams.
#[tokio::test]
async fn a_late_joiner_learns_100_000_chunks() {
    let url = |n: u32| format!("s3://lake/part-{n}.parquet");
    let old = Directory::start(config("old", Some("token")))
        .await
        .unwrap();
    old.advertise((0..100_000).map(|n| holdings(&url(n), &[(0, "x")])))
        .await;

    let joined = Instant::now();
    let new = Directory::start(config("new", Some("token")))
        .await
        .unwrap();
    meet(&new, &old).await;
    eventually("the joiner has heard all", async || {
        new.has_heard(&"old".into())
    })
    .await;
    println!("learned in {:?}", joined.elapsed());
    assert!((0..100_000).all(|n| holders(&new, &url(n), 0, "x") == ["old"]));
}

#[tokio::test]
async fn a_file_too_wide_for_one_datagram_spreads_and_shrinks() {
    let (a, b) = (start("a", None).await, start("b", None).await);
    let mut wide = Holdings::new("f", "v1");
    for column in 0..30_000 {
        wide.insert(column % 3 * 40_000, &format!("c{column}"));
    }
    a.advertise([wide]).await;
    meet(&a, &b).await;
    let listed = |column: u32| holders(&b, "f", column % 3 * 40_000, &format!("c{column}")).len();
    let sample = || (0..30_000).step_by(1_499).map(listed).sum::<usize>();
    eventually("the chunks are heard of", async || sample() == 21).await;

    a.advertise([holdings("f", &[(0, "c0")])]).await;
    eventually("the withdrawal is heard of", async || sample() == 1).await;
}

#[tokio::test]
async fn only_nodes_of_the_cluster_with_its_token_are_heard() {
    let member = start("member", Some("token")).await;
    member.advertise([holdings("f", &[(0, "x")])]).await;
    let mut elsewhere = config("elsewhere", Some("token"));
    elsewhere.cluster = "other".into();
    let strangers = [
        start("wrong", Some("guess")).await,
        start("none", None).await,
        Directory::start(elsewhere).await.unwrap(),
    ];
    let friend = start("friend", Some("token")).await;
    // The strangers try for as long as a friend takes to join and to hear ten changes.
    for row_group in 0..10 {
        member.advertise([holdings("f", &[(row_group, "x")])]).await;
        eventually("the signed gossip arrives", async || {
            for other in strangers.iter().chain([&friend]) {
                other.introduce(member.address());
                member.introduce(other.address());
            }
            holders(&friend, "f", row_group, "x") == ["member"]
        })
        .await;
    }
    assert!(
        member
            .peers()
            .iter()
            .all(|peer| peer.id.as_str() == "friend")
    );
    assert!(strangers.iter().all(|stranger| stranger.peers().is_empty()));
}

#[test]
fn a_file_is_one_entry_in_format_1() {
    let mut file = Holdings::new("s3://lake/0.parquet", "v1");
    for row_group in 0..100 {
        file.insert(row_group, "id");
        file.insert(row_group / 50, "text");
    }
    let entries: String = file
        .pages()
        .iter()
        .map(|(key, value)| format!("{key} {value}\n"))
        .collect();
    assert_eq!(
        entries,
        include_str!("../../../testdata/control/gossip-1.txt")
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn pages_list_exactly_the_chunks_held(
        held in prop::collection::btree_set((prop_oneof![0..20u32, any::<u32>()], 0..4u8), 0..20),
    ) {
        let mut file = Holdings::new("f", "v1");
        for (row_group, column) in &held {
            file.insert(*row_group, &column.to_string());
        }
        let pages = file.pages();
        for row_group in held.iter().map(|chunk| chunk.0).chain(0..20) {
            for column in 0..4u8 {
                let lists = |page: &String| page_lists(page, row_group, &column.to_string());
                prop_assert_eq!(pages.values().any(lists), held.contains(&(row_group, column)));
            }
        }
    }

    #[test]
    fn a_damaged_page_lists_nothing(bytes in prop::collection::vec(0..4u8, 0..60), text in ".*") {
        let page = base64::engine::general_purpose::STANDARD_NO_PAD.encode(bytes);
        prop_assert!(!page_lists(&page, 0, "x") && !page_lists(&text, 0, "x"));
    }
}
