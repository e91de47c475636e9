//! Tests of the planner and of `hangar-plan`.

mod allocation;
mod cli;
mod estimates;
mod evenness;
mod formats;
mod layouts;
mod optimizer;
mod scenario;
mod shapes;
mod typed_files;
mod workloads;

use std::path::PathBuf;

fn sample_path(name: &str) -> PathBuf {
    [
        env!("CARGO_MANIFEST_DIR"),
        "..",
        "testdata",
        "planner",
        name,
    ]
    .iter()
    .collect()
}

fn sample(name: &str) -> String {
    std::fs::read_to_string(sample_path(name)).unwrap()
}

fn sample_tables() -> Vec<hangar_planner::TableSizes> {
    hangar_planner::parse_manifest(sample("manifest.json").as_bytes()).unwrap()
}

fn plan(
    demands: &[hangar_planner::Demand],
    nodes: &[hangar_planner::Node],
    previous: &hangar_planner::Plan,
) -> hangar_planner::Plan {
    hangar_planner::allocate(demands, nodes, previous, &Default::default()).unwrap()
}
