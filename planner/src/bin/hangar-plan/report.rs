//! Text for people.

use hangar_planner::{NodeDiff, PlanDiff, Proposal, format_size};

use crate::summary::{Summary, ratio};

const BAR_WIDTH: usize = 16;

/// Escapes what would move a terminal's cursor or change its colours.
pub fn printable(text: &str) -> String {
    let escaped = |c: char| {
        if c.is_control() {
            c.escape_default().collect()
        } else {
            c.to_string()
        }
    };
    text.chars().map(escaped).collect()
}

fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

fn bar(length: f64, share: f64) -> String {
    let full = ((length * BAR_WIDTH as f64).round() as usize).min(BAR_WIDTH);
    format!(
        "{}{} {:>6}",
        "█".repeat(full),
        "░".repeat(BAR_WIDTH - full),
        percent(share)
    )
}

/// Lines up cells under a header. The first `names` columns are aligned left. Empty ones are dropped.
fn table<const N: usize>(
    header: [&str; N],
    names: usize,
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let mut rows: Vec<[String; N]> = rows.map(|row| row.map(|cell| printable(&cell))).collect();
    let used: Vec<usize> = (0..N)
        .filter(|&at| rows.iter().any(|row| !row[at].is_empty()))
        .collect();
    rows.insert(0, header.map(str::to_owned));
    let widths: [usize; N] = std::array::from_fn(|at| {
        rows.iter()
            .map(|row| row[at].chars().count())
            .max()
            .unwrap_or(0)
    });
    let lines = rows.iter().map(|row| {
        let cells = used.iter().map(|&at| {
            let padding = " ".repeat(widths[at] - row[at].chars().count());
            if at < names {
                format!("{}{padding}", row[at])
            } else {
                padding + &row[at]
            }
        });
        cells.collect::<Vec<_>>().join("  ") + "\n"
    });
    lines.collect()
}

pub fn plan(plan: &Summary<'_>) -> String {
    let mean = ratio(plan.bytes as f64, plan.capacity as f64);
    let fullest = plan.nodes.iter().map(|node| node.fill).fold(0.0, f64::max);
    let hottest = plan.nodes.iter().map(|node| node.heat).fold(0.0, f64::max);
    let mut text = format!(
        "Plan {}: {} of {} used; mean fill {}, fullest {}\n\n",
        plan.cache_version,
        format_size(plan.bytes),
        format_size(plan.capacity),
        percent(mean),
        percent(fullest),
    );
    let nodes = plan.nodes.iter().map(|node| {
        [
            node.node.id.to_string(),
            node.node.zone.clone().unwrap_or_default(),
            node.splits.to_string(),
            format_size(node.bytes),
            format_size(node.node.capacity),
            bar(node.fill, node.fill),
            bar(ratio(node.heat, hottest), node.heat),
        ]
    });
    text += &table(
        ["node", "zone", "splits", "used", "capacity", "fill", "heat"],
        2,
        nodes,
    );
    let tables = plan.tables.iter().map(|table| {
        [
            table.table.to_owned(),
            table.splits.to_string(),
            table.nodes.to_string(),
            format_size(table.bytes),
            format_size(table.left_out_bytes),
        ]
    });
    text += "\n";
    text += &table(["table", "splits", "nodes", "held", "left out"], 1, tables);
    if plan.shortfalls.is_empty() {
        return text + "\nNothing is left out.\n";
    }
    plan.shortfalls
        .iter()
        .fold(text + "\nLeft out:\n", |text, left| {
            format!("{text}  {left}\n")
        })
}

pub fn diff(diff: &PlanDiff) -> String {
    let mut text = format!(
        "To move: {}; to add: {}; to drop: {}; staying: {}\n",
        format_size(diff.moved_bytes),
        format_size(diff.added_bytes),
        format_size(diff.dropped_bytes),
        format_size(diff.kept_bytes),
    );
    let changes = |node: &NodeDiff| node.gained_splits + node.lost_splits > 0;
    if diff.nodes.values().any(changes) {
        let rows = diff.nodes.iter().map(|(id, node)| {
            [
                id.to_string(),
                format_size(node.kept_bytes),
                format_size(node.gained_bytes),
                node.gained_splits.to_string(),
                format_size(node.lost_bytes),
                node.lost_splits.to_string(),
            ]
        });
        text += "\n";
        text += &table(
            ["node", "keeps", "gains", "splits", "loses", "splits"],
            1,
            rows,
        );
    }
    text
}

/// Comments, so that the whole output is a layout file.
pub fn proposal(proposal: &Proposal, budget: u64) -> String {
    let (before, after) = (
        percent(proposal.served_share_before),
        percent(proposal.served_share),
    );
    let load = format_size(proposal.load_bytes);
    if !proposal.is_worth_moving() {
        return format!(
            "# Unchanged: serves {before} of the bytes that the workload reads.\n\
             # The best change found would serve {after}, and read {load} from the origin.\n"
        );
    }
    format!(
        "# Serves {after} of the bytes that the workload reads (before: {before}).\n\
         # Of {}, explicit rules take {} and heat rules {}.\n\
         # Loading it reads {load} from the origin.\n",
        format_size(budget),
        format_size(proposal.explicit_bytes),
        format_size(proposal.heat_bytes),
    )
}
