//! Time and memory for large clusters.

use std::time::Instant;

use hangar_planner::*;
use rand::seq::SliceRandom;

use crate::scenario::*;

/// The most memory that this process has held since the last call, inputs included.
fn take_peak_memory() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let peak = peak.and_then(|peak| parse_size(&peak.replace("kB", "KiB")).ok());
    let was_reset = std::fs::write("/proc/self/clear_refs", "5").is_ok();
    peak.map_or("unknown".into(), format_size) + if was_reset { "" } else { " so far" }
}

pub fn run() {
    println!(
        "| Splits | Nodes | Case | First plan | Join | Leave | No change | Fullest | Peak memory |"
    );
    println!("|---|---|---|---|---|---|---|---|---|");
    for (splits, count, case, fill, replicas) in [
        (100_000, 100, "70% full", 0.7, 1),
        (100_000, 1000, "70% full", 0.7, 1),
        (1_000_000, 1000, "70% full", 0.7, 1),
        (1_000_000, 1000, "room for half", 2.0, 1),
        (1_000_000, 1000, "2 replicas, 3 zones", 0.7, 2),
    ] {
        let rng = &mut rng(0);
        let mut demands = skewed_demands(rng, splits, 50);
        demands
            .iter_mut()
            .for_each(|demand| demand.parts[0].replicas = replicas);
        demands.shuffle(rng);
        let mut nodes = unequal_nodes(rng, count + 1, &demands, fill);
        for (at, node) in nodes.iter_mut().enumerate() {
            node.zone = (replicas > 1).then(|| format!("z{}", at % 3));
        }
        let mut fullest = 0.0f64;
        let mut timed = |nodes: &[Node], previous: &Plan| {
            let start = Instant::now();
            let plan = allocate(&demands, nodes, previous, &AllocateOptions::default()).unwrap();
            let seconds = start.elapsed().as_secs_f64();
            assert_eq!(
                plan.assignments().len() + plan.left_out().len(),
                splits * replicas as usize
            );
            fullest = fullest.max(peak(&plan, |assignment| assignment.bytes as f64));
            (plan, seconds)
        };
        let (first, fresh) = timed(&nodes[..count], &Plan::default());
        let [join, leave] = [&nodes[..], &nodes[1..count]].map(|nodes| timed(nodes, &first).1);
        let (again, same) = timed(&nodes[..count], &first);
        assert!(again.same_placement(&first));
        drop((demands, first, again));
        println!(
            "| {splits} | {count} | {case} | {fresh:.2} s | {join:.2} s | {leave:.2} s | {same:.2} s | {fullest:.3} | {} |",
            take_peak_memory()
        );
    }
}
