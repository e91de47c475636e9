//! The benchmark of the heat loop. It counts bytes, so the build's speed does not matter.

use std::time::{Duration, Instant};

use hangar_testkit::write_parquet;
use tempfile::tempdir;

use super::{ORIGIN_BYTES, total};
use crate::harness::{Cluster, noise};

const TABLES: usize = 5;
const COLUMNS: [&str; 4] = ["a", "b", "c", "d"];
const ITEMS: usize = TABLES * COLUMNS.len();
const ROWS: usize = 30 * 8_192;

/// Thirty rounds of the heat loop.
const STEADY: Duration = Duration::from_secs(15);
const GIVE_UP: Duration = Duration::from_secs(180);

/// One cycle of queries, by popularity rank: a Zipf law, with each rank's turns spread evenly.
fn cycle() -> Vec<usize> {
    let mut turns = Vec::new();
    for rank in 0..ITEMS {
        let count = (40.0 / (rank as f64 + 1.0).powf(1.2)).round();
        let phase = (rank as f64 * 0.618).fract();
        turns.extend((0..count as usize).map(|turn| ((turn as f64 + phase) / count, rank)));
    }
    turns.sort_by(|a, b| a.0.total_cmp(&b.0));
    turns.into_iter().map(|(_, rank)| rank).collect()
}

async fn measure(fill: &str) {
    let data = tempdir().unwrap();
    let mut flags = vec![format!("--fill={fill}"), "--heat-interval=500ms".to_owned()];
    for table in 0..TABLES {
        let path = data.path().join(format!("t{table}.parquet"));
        write_parquet(&path, &noise(0, ROWS), 8_192).unwrap();
        flags.push(format!("--table=t{table}={}", path.display()));
    }
    flags.push(format!("--memory={}", ITEMS * ROWS * 8 / 5 / 3));
    flags.push("--lease-ttl=20s".to_owned());
    let cluster = Cluster::start(3, &flags.iter().map(String::as_str).collect::<Vec<_>>()).await;

    let query = |item: usize| {
        format!(
            "SELECT sum({} % 1000) FROM t{}",
            COLUMNS[item / TABLES],
            item % TABLES
        )
    };
    let expected = |item: usize| super::sum_of(&noise(0, ROWS), 1 + item / TABLES, 1000) as f64;
    let expected: Vec<f64> = (0..ITEMS).map(expected).collect();
    cluster.client(0).sql(&query(0)).await;
    let cold = total(&cluster.nodes, ORIGIN_BYTES);

    // All columns are the same size, so no fixed layout beats the most popular fifth of them.
    let cycle = cycle();
    let best = cycle.iter().filter(|&&rank| rank < ITEMS / 5).count() as f64 / cycle.len() as f64;
    for (phase, shift) in [("from cold", 0), ("after the shift", ITEMS / 2)] {
        let started = Instant::now();
        let (mut reached, mut steady) = (None, Vec::new());
        let mut steady_since = started;
        for number in 1.. {
            assert!(
                started.elapsed() < GIVE_UP,
                "{phase}: the layout never came to rest"
            );
            let plan = cluster.control.state().plan.cache_version();
            let before = total(&cluster.nodes, ORIGIN_BYTES);
            for (turn, rank) in cycle.iter().enumerate() {
                let item = (rank + shift) % ITEMS;
                assert_eq!(
                    cluster.client(turn % 3).number(&query(item)).await,
                    expected[item]
                );
            }
            let read = total(&cluster.nodes, ORIGIN_BYTES) - before;
            let share = 1.0 - read / (cold * cycle.len() as f64);
            if share >= 0.9 * best {
                reached.get_or_insert((number * cycle.len(), started.elapsed()));
            }
            steady.push(share);
            if share < 0.9 * best || cluster.control.state().plan.cache_version() != plan {
                steady.clear();
                steady_since = Instant::now();
            } else if steady_since.elapsed() >= STEADY {
                break;
            }
        }
        let share = steady.iter().sum::<f64>() / steady.len() as f64;
        let (queries, time) = reached.unwrap();
        println!(
            "--fill {fill}, {phase}: {:.1}% from cache, {:.1}% of the best fixed layout's {:.1}%; \
             90% of it after {queries} queries ({time:.0?}); no plan in the last {} queries",
            100.0 * share,
            100.0 * share / best,
            100.0 * best,
            steady.len() * cycle.len(),
        );
    }
}

#[tokio::test]
#[ignore = "a benchmark of a few minutes: see docs/benchmarks.md"]
async fn heat_alone_nears_the_best_fixed_layout() {
    measure("planned").await;
}

#[tokio::test]
#[ignore = "a benchmark of a few minutes: see docs/benchmarks.md"]
async fn heat_with_fills_on_read_nears_the_best_fixed_layout() {
    measure("on-read").await;
}
