//! Each command, from its arguments to the text that it prints.

use std::collections::BTreeSet;
use std::path::Path;

use clap::CommandFactory;
use hangar_planner::{
    AllocateOptions, Layout, LayoutContext, Layouts, OptimizeOptions, Plan, PlanDiff, Rule,
    TableSizes, Workload, format_size, parse_layouts, write_layouts, write_manifest,
};
use serde::Serialize;

use crate::args::{Allocate, Cli, Command, Format, Optimize};
use crate::input::{self, read};
use crate::summary::Summary;
use crate::{Result, report};

pub fn run(command: Command) -> Result<String> {
    match command {
        Command::Allocate(args) => allocate(&args),
        Command::Optimize(args) => optimize(&args),
        Command::Manifest(tables) => Ok(write_manifest(&input::tables(&tables)?)),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "hangar-plan", &mut script);
            // The script for bash spells our hyphen in two ways, and so would complete no flag.
            Ok(String::from_utf8_lossy(&script).replace("hangar__subcmd__plan", "hangar__plan"))
        }
        Command::Explain { plan, style } => {
            let plan = read(&plan, Plan::parse)?;
            match style.format {
                Format::Table => Ok(report::plan(&Summary::new(&plan))),
                Format::Json => json(&Summary::new(&plan)),
            }
        }
        Command::Diff { old, new, style } => {
            let diff = PlanDiff::between(&read(&old, Plan::parse)?, &read(&new, Plan::parse)?);
            match style.format {
                Format::Table => Ok(report::diff(&diff)),
                Format::Json => json(&diff),
            }
        }
    }
}

fn allocate(args: &Allocate) -> Result<String> {
    let nodes = input::nodes(args)?;
    let previous = args
        .previous
        .as_ref()
        .map(|path| read(path, Plan::parse))
        .transpose()?;
    let tables = input::tables(&args.tables)?;
    let layouts = match &args.layout {
        Some(path) => {
            let mut context = LayoutContext::new(&tables);
            (context.default_replicas, context.nodes) = (args.replicas, Some(nodes.len()));
            let layouts = layouts(path, context)?;
            for table in tables
                .iter()
                .filter(|table| !layouts.contains_key(&*table.name))
            {
                eprintln!(
                    "warning: {} has no rule for {:?}",
                    path.display(),
                    table.name
                );
            }
            layouts
        }
        None => {
            let everything = Layout::from(vec![Rule::default().with_replicas(args.replicas)]);
            tables
                .iter()
                .map(|table| (table.name.to_string(), everything.clone()))
                .collect()
        }
    };
    let workload = args
        .workload
        .as_ref()
        .map(|path| workload(path, &tables))
        .transpose()?;

    let demands = hangar_planner::demands(&layouts, &tables, &workload.unwrap_or_default());
    let mut options = AllocateOptions::default();
    (options.tolerance, options.least_moves) = (args.tolerance, args.least_moves);
    let plan = hangar_planner::allocate(
        &demands,
        &nodes,
        previous.as_ref().unwrap_or(&Plan::default()),
        &options,
    )
    .map_err(|error| error.to_string())?;

    if let Some(path) = &args.output {
        save(path, &plan.to_json()).map_err(|error| format!("{}: {error}", path.display()))?;
    }
    if args.style.format == Format::Json {
        plan.shortfalls()
            .iter()
            .for_each(|shortfall| eprintln!("warning: left out {shortfall}"));
        return Ok(plan.to_json());
    }
    let moves = previous.map(|previous| report::diff(&PlanDiff::between(&previous, &plan)));
    Ok(report::plan(&Summary::new(&plan))
        + &moves.map(|moves| format!("\n{moves}")).unwrap_or_default())
}

/// The output is often the `--previous` plan, so a failed write must leave that file whole.
fn save(path: &Path, text: &str) -> std::io::Result<()> {
    let Some(target) = path.canonicalize().ok().filter(|target| target.is_file()) else {
        return std::fs::write(path, text);
    };
    let draft = target.with_added_extension(format!("{}.tmp", std::process::id()));
    std::fs::write(&draft, text)
        .and_then(|()| std::fs::rename(&draft, &target))
        .inspect_err(|_| {
            let _ = std::fs::remove_file(&draft);
        })
}

fn optimize(args: &Optimize) -> Result<String> {
    let tables = input::tables(&args.tables)?;
    let workload = workload(&args.workload, &tables)?;
    let current = args
        .layout
        .as_ref()
        .map(|path| layouts(path, LayoutContext::new(&tables)));
    let current = current.transpose()?.unwrap_or_default();
    let mut options = OptimizeOptions::new(args.budget);
    options.load_cost = args.load_cost;
    let proposal = hangar_planner::optimize(&current, &tables, &workload, &options);
    if proposal.explicit_bytes > args.budget {
        let wanted = format_size(proposal.explicit_bytes);
        eprintln!("warning: the explicit rules alone take {wanted}, which is over the budget");
    }

    let rules = write_layouts(if proposal.is_worth_moving() {
        &proposal.layouts
    } else {
        &current
    });
    if args.style.format == Format::Table {
        return Ok(report::proposal(&proposal, args.budget) + &rules);
    }
    let mut document: serde_json::Value =
        toml::from_str(&rules).map_err(|error| error.to_string())?;
    document["summary"] = serde_json::json!({
        "budget": args.budget,
        "explicit_bytes": proposal.explicit_bytes,
        "heat_bytes": proposal.heat_bytes,
        "load_bytes": proposal.load_bytes,
        "served_share": proposal.served_share,
        "served_share_before": proposal.served_share_before,
        "worth_moving": proposal.is_worth_moving(),
    });
    json(&document)
}

fn layouts(path: &Path, context: LayoutContext<'_>) -> Result<Layouts> {
    let layouts = read(path, |bytes| parse_layouts(bytes, context))?;
    for filter in layouts.values().flat_map(Layout::filters) {
        eprintln!(
            "warning: {}: only a cluster evaluates filters; {filter:?} counts as true",
            path.display()
        );
    }
    Ok(layouts)
}

fn workload(path: &Path, tables: &[TableSizes]) -> Result<Workload> {
    let workload = read(path, |bytes| Workload::parse_for(bytes, tables))?;
    let named: BTreeSet<&str> = workload.iter().map(|(table, ..)| table).collect();
    for name in named
        .into_iter()
        .filter(|name| tables.iter().all(|table| &*table.name != *name))
    {
        eprintln!(
            "warning: {}: no table {name:?} was given, so its reads are ignored",
            path.display()
        );
    }
    Ok(workload)
}

fn json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string_pretty(value)
        .map(|text| text + "\n")
        .map_err(|error| error.to_string())
}
