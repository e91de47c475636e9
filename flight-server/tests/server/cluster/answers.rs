use arrow_flight::FlightClient;
use hangar_testkit::{answers, lakes, tpch, write_parquet};
use tempfile::tempdir;
use tonic::Code;
use tonic::transport::Channel;

use super::{ORIGIN_BYTES, SPLITS, assert_held, check, total, with_table};
use crate::harness::{Cluster, noise, serve, small_tpch};
use crate::served::{assert_refused, sql};

#[tokio::test]
async fn tpch_on_three_nodes_equals_one_nodes_and_reads_nothing_from_the_origin() {
    const SCALE: f64 = 0.01;
    let data = tempdir().unwrap();
    small_tpch(data.path(), SCALE, 2_500);
    let tables = tpch::TABLES.map(|it| format!("--table={it}={}/{it}", data.path().display()));
    let single = serve(&[&tables[..], &["--fill=planned".into()]].concat());
    let cluster = Cluster::start(3, &tables.each_ref().map(String::as_str)).await;
    for table in tpch::TABLES {
        cluster.client(0).sql(&format!("CACHE TABLE {table}")).await;
    }
    let built = total(&cluster.nodes, ORIGIN_BYTES);

    let queries = tpch::queries_at(SCALE);
    assert_eq!(queries.len(), 22);
    for (query, node) in queries.iter().zip(cluster.nodes.iter().cycle()) {
        let expected = single.client().sql(&query.sql).await;
        let answer = node.client().sql(&query.sql).await;
        answers::compare(&query.sql, &expected, &answer)
            .unwrap_or_else(|error| panic!("{}: {error}", query.name));
    }
    assert_eq!(total(&cluster.nodes, ORIGIN_BYTES), built);
}

#[tokio::test]
async fn a_table_larger_than_any_node_is_scanned_where_it_is_held() {
    let (cluster, _data) = with_table(3, &["--memory=3MB"]).await;
    let client = cluster.client(0);
    client.sql("CACHE TABLE t").await;
    assert!(client.number("SELECT sum(bytes) FROM hangar.chunks").await > 6e6);
    assert_eq!(
        client.number("SELECT count(*) FROM hangar.plan").await as usize,
        SPLITS
    );
    let built = total(&cluster.nodes, ORIGIN_BYTES);

    for node in &cluster.nodes {
        check(&node.client()).await.unwrap();
    }
    assert_eq!(total(&cluster.nodes, ORIGIN_BYTES), built);
    let local = total(&cluster.nodes, "hangar_chunk_reads_total{source=\"local\"}");
    let all = total(&cluster.nodes, "hangar_chunk_reads_total");
    assert!(
        all > 0.0 && local >= 0.99 * all,
        "{local} of {all} chunks were local"
    );
    assert_held(&client, 1).await;
}

#[tokio::test]
async fn the_tasks_of_a_query_are_held_to_the_query_memory_of_their_nodes() {
    let (cluster, _data) = with_table(2, &["--query-memory=500KB"]).await;
    let endpoint = Channel::from_shared(cluster.client(0).url).unwrap();
    let mut client = FlightClient::new(endpoint.connect().await.unwrap());
    for statement in [
        "CACHE TABLE t",
        "SET datafusion.execution.target_partitions = 2",
    ] {
        sql(&mut client, statement).await.unwrap();
    }
    let join = "SELECT max(x.a), max(y.b) FROM t x JOIN t y ON x.id = y.id";
    assert_refused(
        sql(&mut client, join).await,
        Code::ResourceExhausted,
        "(on node n",
    );
}

#[tokio::test]
async fn every_lake_reads_right_on_three_nodes() {
    let data = tempdir().unwrap();
    let lakes = lakes::write(data.path()).unwrap();
    let allowed = format!("--allow-location={}", data.path().display());
    let cluster = Cluster::start(3, &[&allowed]).await;
    let client = cluster.client(0);
    for lake in lakes {
        let folder = lake.folder.display();
        let create = format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{folder}'");
        let cached = async {
            client.try_sql(&create).await?;
            client.try_sql("CACHE TABLE t").await
        };
        let cached = cached.await.map_err(|error| format!("{error:#}"));
        for (case, node) in lake.cases.iter().zip(cluster.nodes.iter().cycle().skip(1)) {
            let outcome = match &cached {
                Ok(_) => node
                    .client()
                    .try_sql(&case.sql)
                    .await
                    .map_err(|it| format!("{it:#}")),
                refused => refused.clone(),
            };
            case.check(outcome)
                .unwrap_or_else(|error| panic!("{}: {error:#}", lake.name));
        }
        client.sql("DROP TABLE IF EXISTS t").await;
    }
}

#[tokio::test]
async fn a_plan_of_100_000_splits_reaches_every_node_through_a_default_etcd() {
    let data = tempdir().unwrap();
    let ids = noise(0, 100).project(&[0]).unwrap();
    let file = |number: usize| data.path().join(format!("{number}.parquet"));
    write_parquet(file(0), &ids, 1).unwrap();
    for number in 1..1_000 {
        std::fs::copy(file(0), file(number)).unwrap();
    }
    let table = format!("--table=t={}", data.path().display());
    let cluster = Cluster::start(2, &[&table, "--lease-ttl=60s", "--builders=1"]).await;
    cluster.client(0).sql("CACHE LAZY TABLE t").await;
    let state = cluster.until("every node has its share", |state| {
        let shares = state.nodes.keys().filter_map(|node| state.build(node, "t"));
        shares.map(|share| share.splits).sum::<u64>() == 100_000
    });
    assert_eq!(state.await.plan.assignments().len(), 100_000);
}
