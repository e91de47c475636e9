//! Benchmarks of the planner: `planner_bench placement | scale | optimizer | sizes [LOCATION]...`.

mod optimizer;
mod placement;
mod scale;
#[path = "../../tests/planner/scenario.rs"]
mod scenario;
#[path = "../../tests/planner/shapes.rs"]
mod shapes;
mod sizes;

use std::process::ExitCode;

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["placement"] => placement::run(),
        ["scale"] => scale::run(),
        ["optimizer"] => optimizer::run(),
        ["sizes", ref locations @ ..] => sizes::run(locations),
        _ => {
            eprintln!("usage: planner_bench placement | scale | optimizer | sizes [LOCATION]...");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
