//! The share of origin bytes served with room for a fifth of the data.

use std::collections::{BTreeMap, HashMap};
use std::time::Instant;

use hangar_planner::*;
use rand::distr::weighted::WeightedIndex;
use rand::prelude::*;

use crate::scenario::*;

const READS: usize = 50_000;

/// Draws reads from the lake's workload.
fn trace(lake: &Lake, rng: &mut StdRng) -> Vec<(u32, usize, f64)> {
    let weights = WeightedIndex::new(lake.queries.iter().map(|query| query.2)).unwrap();
    (0..READS)
        .map(|_| lake.queries[weights.sample(rng)])
        .map(|(mask, file, _)| (mask, file, 1.0))
        .collect()
}

/// A cache of chunks that drops the least recently used. It is scored after warming up.
fn lru_share(
    lake: &Lake,
    budget: u64,
    warm_up: &[(u32, usize, f64)],
    scored: &[(u32, usize, f64)],
) -> f64 {
    let (mut last_used, mut by_age) = (HashMap::new(), BTreeMap::new());
    let (mut held, mut served, mut read) = (0, 0.0, 0.0);
    for (time, &(mask, file, _)) in warm_up.iter().chain(scored).enumerate() {
        for column in Lake::columns(mask) {
            let bytes = if time < warm_up.len() {
                0.0
            } else {
                lake.origin_bytes(file, 1 << column)
            };
            read += bytes;
            match last_used.insert((file, column), time) {
                Some(before) => {
                    by_age.remove(&(before, column));
                    served += bytes;
                }
                None => held += lake.cached_bytes(file, 1 << column),
            }
            by_age.insert((time, column), file);
        }
        while held > budget {
            let ((_, column), file) = by_age.pop_first().unwrap();
            last_used.remove(&(file, column));
            held -= lake.cached_bytes(file, 1 << column);
        }
    }
    served / read
}

pub fn run() {
    println!(
        "The optimizer sees {READS} reads, which also warm the LRU cache. Shares are means over seeds.\n"
    );
    println!(
        "| Files | Column sets | Seeds | Hangar | LRU | Best | Best, any columns | Hangar / best, worst seed | Time |"
    );
    println!("|---|---|---|---|---|---|---|---|---|");
    for (files, sets, seeds) in [(5, 6, 30), (20, 8, 30), (100, 10, 10), (500, 10, 3)] {
        let (mut means, mut worst, mut seconds) = ([0.0; 4], 1.0f64, 0.0);
        for seed in 0..seeds {
            let rng = &mut rng(seed);
            let lake = Lake::skewed(rng, files, sets);
            let budget = lake.table.cached_bytes() / 5;
            let (seen, later) = (trace(&lake, rng), trace(&lake, rng));
            let workload = lake.workload(&seen);

            let (start, tables) = (Instant::now(), std::slice::from_ref(&lake.table));
            let proposal = optimize(
                &Layouts::new(),
                tables,
                &workload,
                &OptimizeOptions::new(budget),
            );
            seconds += start.elapsed().as_secs_f64() / seeds as f64;
            let held = lake.held(&proposal.layouts);
            assert!(
                (0..files)
                    .map(|file| lake.cached_bytes(file, held[file]))
                    .sum::<u64>()
                    <= budget
            );

            let shares = [
                lake.share(|file| held[file]),
                lru_share(&lake, budget, &seen, &later),
                lake.best_share(budget, true),
                lake.best_share(budget, false),
            ];
            worst = worst.min(shares[0] / shares[2]);
            means
                .iter_mut()
                .zip(shares)
                .for_each(|(mean, share)| *mean += 100.0 * share / seeds as f64);
        }
        let [hangar, lru, best, any] = means;
        println!(
            "| {files} | {sets} | {seeds} | {hangar:.1}% | {lru:.1}% | {best:.1}% | {any:.1}% | {worst:.3} | {:.0} ms |",
            seconds * 1e3
        );
    }
}
