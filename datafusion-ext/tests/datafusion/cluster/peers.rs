//! Reads of chunks that another node holds.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, BinaryViewArray, RecordBatch};
use bytes::Bytes;
use futures::TryStreamExt;
use hangar_cluster::{Directory, GossipConfig, Holdings};
use hangar_datafusion::{Fill, Hangar, PEER_TICKET};
use hangar_testkit::eventually;
use rand::{Rng, SeedableRng, rngs::StdRng};
use tonic::Code;

use super::data::{EVENTS, events};
use super::harness::{Cluster, Setup, collect, counter};
use super::port::Spoil;

const SUM: &str = "SELECT g, sum(k) FROM small GROUP BY g";

/// With the table `small`, of one split.
async fn with_small(setup: Setup) -> Cluster {
    let cluster = Cluster::start(setup).await;
    cluster.create("small", &events(0..2000), 2000).await;
    cluster
}

#[tokio::test(flavor = "multi_thread")]
async fn a_small_scan_fetches_its_chunks_in_one_request_and_does_not_keep_them() {
    let cluster = with_small(Setup::default()).await;
    cluster.cache("small", |_| vec![1]).await;
    cluster.check(SUM).await;
    assert_eq!(cluster.reads(), [0, 2, 0]);
    assert_eq!(
        (
            cluster.nodes[1].chunk_requests(),
            cluster.nodes[1].worker_calls()
        ),
        (1, 0)
    );
    assert_eq!(
        (cluster.nodes[0].chunks(), cluster.nodes[0].origin_bytes()),
        (0, 0)
    );
    assert_eq!(
        counter(
            &cluster.nodes[0]
                .text(&format!("EXPLAIN ANALYZE {SUM}"))
                .await,
            "chunks_peer"
        ),
        2
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_that_are_only_passed_on_travel_as_cached_chunks() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let (outsider, context) = cluster.outsider(super::port::ADMIN_TOKEN);
    let rows = collect(&context, "SELECT * FROM events").await;
    cluster.agree("SELECT * FROM events", &rows).await;
    assert_eq!(
        (outsider.reads().chunks_origin, cluster.reads()),
        (0, [0; 3])
    );
    let plain_bytes = events(0..EVENTS).get_array_memory_size() as u64;
    assert!(
        cluster.network_bytes() < plain_bytes / 3,
        "{} of {plain_bytes}",
        cluster.network_bytes()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn one_split_can_mix_this_node_a_peer_and_the_origin() {
    let cluster = with_small(Setup {
        fill: Fill::Planned,
        ..Setup::default()
    })
    .await;
    for (node, column) in cluster.nodes.iter().zip(["id", "k"]) {
        let table = node.hangar.table("small", Duration::ZERO).await.unwrap();
        node.hangar
            .build(&table, &table.splits()[0], &[column])
            .await
            .unwrap();
    }
    cluster.plan("small", |_| vec![1]).await;
    cluster.check("SELECT id, k, g FROM small").await;
    assert_eq!(cluster.reads(), [1, 1, 1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_share_the_reads_and_a_busy_one_comes_last() {
    let cluster = with_small(Setup::default()).await;
    cluster.cache("small", |_| vec![1, 2]).await;
    let requests = || [1, 2].map(|node| cluster.nodes[node].chunk_requests());
    eventually("both replicas are asked", async || {
        cluster.check(SUM).await;
        !requests().contains(&0)
    })
    .await;

    cluster.nodes[1]
        .membership
        .update(|info| info.status = hangar_cluster::NodeStatus::Busy);
    let is_busy = |state: &hangar_cluster::ClusterState| {
        state
            .nodes
            .values()
            .any(|node| node.status != hangar_cluster::NodeStatus::Ready)
    };
    cluster.control.wait_for(is_busy).await.unwrap();
    let [busy, ready] = requests();
    for _ in 0..4 {
        cluster.check(SUM).await;
    }
    assert_eq!(requests(), [busy, ready + 4]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stale_hint_costs_one_request_and_the_peer_reads_nothing_for_it() {
    let cluster = with_small(Setup::default()).await;
    cluster.plan("small", |_| vec![1]).await;
    cluster.check(SUM).await;
    assert_eq!(cluster.reads(), [0, 0, 2]);
    assert_eq!(
        [1, 2].map(|node| cluster.nodes[node].chunk_requests()),
        [1, 0]
    );
    assert_eq!(cluster.nodes[1].origin_bytes(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn gossip_leads_to_a_chunk_that_no_plan_names() {
    let cluster = with_small(Setup::default()).await;
    let holder = &cluster.nodes[1];
    holder.sql(SUM).await;
    let gossip = async |id: &str, address: String| {
        Directory::start(GossipConfig::new(
            id.into(),
            address,
            "127.0.0.1:0".parse().unwrap(),
        ))
        .await
        .unwrap()
    };
    let (theirs, ours) = (
        gossip("n1", format!("http://{}", holder.gate.address)).await,
        gossip("reader", String::new()).await,
    );
    let held = holder.hangar.store().unwrap().chunks();
    let file = &held[0].key.file;
    let mut holdings = Holdings::new(&file.url, &file.version);
    held.iter()
        .for_each(|chunk| holdings.insert(0, &chunk.key.column));
    theirs.advertise([holdings]).await;
    eventually("the holdings spread", async || {
        ours.introduce(theirs.address());
        !ours.holders(&file.url, &file.version, 0, "k").is_empty()
    })
    .await;

    let reader = Hangar::builder(cluster.control.clone())
        .directory(ours)
        .peers(cluster.peers.clone())
        .build();
    let rows = reader
        .session(Default::default())
        .unwrap()
        .sql(SUM)
        .await
        .unwrap()
        .collect_batches()
        .await
        .unwrap();
    cluster.agree(SUM, &rows).await;
    assert_eq!(
        (
            reader.reads().chunks_peer,
            reader.origins().counters().data_bytes
        ),
        (2, 0)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_builder_takes_a_moving_split_from_its_old_holder() {
    let cluster = with_small(Setup::default()).await;
    cluster.cache("small", |_| vec![1]).await;
    cluster.plan("small", |_| vec![0]).await;
    cluster.nodes[0].build("small", |_| true).await;
    cluster.check("SELECT * FROM small").await;
    assert_eq!(
        (cluster.reads(), cluster.nodes[0].origin_bytes()),
        ([4, 0, 0], 0)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_peer_is_waited_for_once_and_used_again_when_it_answers() {
    let cluster = with_small(Setup {
        timeout: Duration::from_millis(500),
        ..Setup::default()
    })
    .await;
    cluster.cache("small", |_| vec![1]).await;
    let wedged = cluster.nodes[1].port.wedge.write().await;
    for _ in 0..3 {
        cluster.check(SUM).await;
    }
    assert_eq!(
        (cluster.nodes[1].chunk_requests(), cluster.reads()),
        (1, [0, 0, 6])
    );
    drop(wedged);
    eventually("the peer is read again", async || {
        cluster.check(SUM).await;
        cluster.reads()[1] > 0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reply_that_is_not_the_chunk_asked_for_is_not_used() {
    let spoils: [Spoil; 5] = [
        |reply| {
            let mut body = reply[0].data_body.to_vec();
            let middle = body.len() / 2;
            body[middle] ^= 1;
            reply[0].data_body = body.into();
        },
        |reply| reply[0].data_body.truncate(100),
        |reply| reply[0].app_metadata = Bytes::from_static(b"{"),
        |reply| {
            let head = String::from_utf8(reply[0].app_metadata.to_vec()).unwrap();
            reply[0].app_metadata = head.replace("\"row_group\":0", "\"row_group\":1").into();
        },
        |reply| {
            let mut builder = hangar_store::ChunkBuilder::new(arrow::datatypes::DataType::Int64);
            builder.push(events(0..10).column(1)).unwrap();
            reply[0].data_body = builder.finish().unwrap().to_bytes();
            let mut head: serde_json::Value =
                serde_json::from_slice(&reply[0].app_metadata).unwrap();
            head["bytes"] = reply[0].data_body.len().into();
            reply[0].app_metadata = head.to_string().into();
        },
    ];
    let cluster = with_small(Setup::default()).await;
    cluster.cache("small", |_| vec![1]).await;
    for (index, spoil) in spoils.into_iter().enumerate() {
        *cluster.nodes[1].port.spoil.lock() = Some(spoil);
        let (outsider, context) = cluster.outsider(super::port::READ_TOKEN);
        cluster
            .agree(
                "SELECT sum(k) FROM small",
                &collect(&context, "SELECT sum(k) FROM small").await,
            )
            .await;
        assert_eq!(cluster.nodes[1].chunk_requests(), index + 1);
        assert_eq!(
            (outsider.reads().chunks_peer, outsider.reads().chunks_origin),
            (0, 1),
            "spoil {index}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chunk_past_the_message_limit_arrives_in_pieces() {
    let mut noise = vec![0_u8; 5 << 20];
    StdRng::seed_from_u64(1).fill(&mut noise[..]);
    let blobs = Arc::new(BinaryViewArray::from_iter_values([noise])) as ArrayRef;
    let cluster = Cluster::start(Setup::default()).await;
    cluster
        .create(
            "blobs",
            &RecordBatch::try_from_iter([("blob", blobs)]).unwrap(),
            1,
        )
        .await;
    cluster.cache("blobs", |_| vec![2]).await;
    cluster.check("SELECT md5(blob) FROM blobs").await;
    assert_eq!(cluster.reads(), [0, 1, 0]);
    assert!(cluster.nodes[0].hangar.reads().peer_bytes > 4 << 20);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ticket_gets_only_chunks_of_the_registered_table_that_it_names() {
    let cluster = with_small(Setup {
        nodes: 1,
        ..Setup::default()
    })
    .await;
    cluster.create("other", &events(0..10), 10).await;
    cluster.cache("small", |_| vec![0]).await;
    let hangar = &cluster.nodes[0].hangar;
    let file = hangar.store().unwrap().chunks()[0].key.file.clone();
    let ticket = |format: u8, table: &str| {
        let ask = serde_json::json!({"chunks": {"table": table, "file": file, "row_group": 0, "columns": [["k", "Int64"], ["id", "Int32"]]}});
        [PEER_TICKET, &[format], ask.to_string().as_bytes()].concat()
    };
    let answer = async |ticket: Vec<u8>| {
        hangar
            .answer_peer(ticket.into())
            .await?
            .try_collect::<Vec<_>>()
            .await
    };

    assert_eq!(answer(ticket(1, "small")).await.unwrap().len(), 1);
    assert_eq!(
        answer(ticket(1, "other")).await.unwrap_err().code(),
        Code::NotFound
    );
    assert!(
        answer(ticket(2, "small"))
            .await
            .unwrap_err()
            .message()
            .contains("has format 2")
    );
    for garbage in [
        PEER_TICKET.to_vec(),
        [PEER_TICKET, &[1], &[b'['; 100_000]].concat(),
        vec![0xff; 9],
    ] {
        assert_eq!(
            answer(garbage).await.unwrap_err().code(),
            Code::InvalidArgument
        );
    }
    cluster.control.drop_table("small").await.unwrap();
    assert_eq!(
        answer(ticket(1, "small")).await.unwrap_err().code(),
        Code::NotFound
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_chunks_table_has_the_rows_of_every_node_that_answers() {
    let cluster = Cluster::start(Setup::default()).await;
    cluster.create("small", &events(0..400), 100).await;
    cluster.cache("small", |split| vec![split % 3]).await;
    let by_node =
        "SELECT CAST(node || '=' || count(*) AS VARCHAR) AS held FROM hangar.chunks GROUP BY node";
    let by_node = format!("SELECT arrow_cast(held, 'Utf8') FROM ({by_node}) ORDER BY 1");
    assert_eq!(cluster.nodes[0].text(&by_node).await, "n0=8\nn1=4\nn2=4");
    cluster.nodes[1].gate.kill();
    assert_eq!(cluster.nodes[0].text(&by_node).await, "n0=8\nn2=4");
}
