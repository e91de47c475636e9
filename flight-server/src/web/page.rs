//! The status page, as HTML with no script and no outside asset.

use std::fmt::{self, Display, Write};

use hangar_planner::format_size;

use super::SAMPLE_PERIOD;
use super::coverage::{Coverage, Grid, MOST_COLUMNS, MOST_TABLES};
use crate::{ClusterStatus, TableStatus};

/// Hues that stay apart for colour-blind readers.
const COLOURS: [&str; 7] = [
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#b5a800",
];
const NEUTRAL: &str = "#778899";
/// The drawings are this wide, with labels left of `MARGIN`.
const WIDTH: f64 = 1000.0;
const MARGIN: f64 = 160.0;
const ROW_HEIGHT: usize = 14;
const LONGEST_LABEL: usize = 24;

/// Text that stays text in HTML.
struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '<' | '>' | '&' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            _ => f.write_char(c),
        })
    }
}

pub(super) fn render(
    status: &ClusterStatus,
    coverage: &Coverage,
    hit_ratios: &[Option<f64>],
) -> Result<String, fmt::Error> {
    let mut out = format!(
        "<!doctype html><html lang=en><meta charset=utf-8><title>Hangar</title>\
         <meta name=viewport content='width=device-width'><meta http-equiv=refresh content={}>\
         <style>{}</style><h1>Hangar</h1>\
         <p class=dim>Version {} · plan {} · coordinator {} · queries running here: {}</p>",
        2 * SAMPLE_PERIOD.as_secs(),
        include_str!("page.css"),
        Text(&status.version),
        status.cache_version,
        Text(status.coordinator.as_deref().unwrap_or("none")),
        status.running_queries,
    );
    if let Some(outage) = &status.outage {
        write!(out, "<p class=fault>{}</p>", Text(outage))?;
    }
    nodes(&mut out, status)?;
    chart(&mut out, hit_ratios)?;
    out.push_str("<h2>Tables</h2>");
    for table in status.tables.iter().take(MOST_TABLES) {
        progress(&mut out, status, table)?;
        match coverage.get(&table.name) {
            Some(Ok(grid)) => map(&mut out, grid)?,
            Some(Err(cause)) => write!(out, "<p class=fault>{}</p>", Text(cause))?,
            None => {}
        }
    }
    match status.tables.len() {
        0 => out.push_str("<p class=dim>None is defined.</p>"),
        1..=MOST_TABLES => {}
        tables => write!(out, "<p class=dim>And {} more.</p>", tables - MOST_TABLES)?,
    }
    Ok(out)
}

fn colour(node: usize) -> &'static str {
    COLOURS[node % COLOURS.len()]
}

fn bar(part: u64, whole: u64, colour: &str) -> String {
    let percent = (100.0 * part as f64 / whole.max(1) as f64).min(100.0);
    format!("<span class=bar><i style='width:{percent:.1}%;background:{colour}'></i></span>")
}

fn nodes(out: &mut String, status: &ClusterStatus) -> fmt::Result {
    out.push_str("<h2>Nodes</h2><table><tr><th>Node<th>Address<th>Status<th>Plan<th>Fill");
    for (position, node) in status.nodes.iter().enumerate() {
        write!(
            out,
            "<tr><td><span class=key style='background:{}'></span>{}<td>{}<td>{}<td>{}<td>{}{} of {}",
            colour(position),
            Text(node.id.as_str()),
            Text(&node.address),
            node.status,
            node.cache_version,
            bar(node.used_bytes, node.capacity_bytes, colour(position)),
            format_size(node.used_bytes),
            format_size(node.capacity_bytes),
        )?;
    }
    out.write_str("</table>")
}

fn chart(out: &mut String, hit_ratios: &[Option<f64>]) -> fmt::Result {
    let minutes = SAMPLE_PERIOD.as_secs() * hit_ratios.len() as u64 / 60;
    let label = MARGIN - 8.0;
    write!(
        out,
        "<h2>Hit ratio</h2><p class=dim>The share of chunks that this node's scans found in a cache. \
         Nothing was read where there is no bar.</p><svg viewBox='0 0 {WIDTH} 98' role=img>\
         <text x={label} y=10 text-anchor=end>100%</text><text x={label} y=80 text-anchor=end>0%</text>\
         <text x={MARGIN} y=95>{minutes} minutes ago</text><text x={WIDTH} y=95 text-anchor=end>now</text>\
         <rect x={MARGIN} y=80 width={} height=1 />",
        WIDTH - MARGIN,
    )?;
    let step = (WIDTH - MARGIN) / hit_ratios.len() as f64;
    for (position, ratio) in hit_ratios.iter().enumerate() {
        let Some(ratio) = ratio else { continue };
        let (x, width, height) = (MARGIN + step * position as f64, step - 1.0, 80.0 * ratio);
        write!(
            out,
            "<rect x={x:.1} width={width:.1} height=80 />\
             <rect x={x:.1} y={:.1} width={width:.1} height={height:.1} style='fill:{NEUTRAL}'>\
             <title>{:.1}%</title></rect>",
            80.0 - height,
            100.0 * ratio,
        )?;
    }
    out.write_str("</svg>")
}

fn progress(out: &mut String, status: &ClusterStatus, table: &TableStatus) -> fmt::Result {
    let TableStatus { splits, built, .. } = *table;
    write!(
        out,
        "<h3>{}</h3><p class=dim>{}</p>",
        Text(&table.name),
        Text(&table.location)
    )?;
    if splits > 0 {
        let (bar, bytes) = (bar(built, splits, NEUTRAL), format_size(table.bytes));
        write!(
            out,
            "<p>{bar}{built} of {splits} planned splits built, {bytes}</p>"
        )?;
    }
    for node in &status.nodes {
        if let Some(error) = node.builds.get(&table.name).and_then(|b| b.error.as_ref()) {
            write!(
                out,
                "<p class=fault>{}: {}</p>",
                Text(node.id.as_str()),
                Text(error)
            )?;
        }
    }
    Ok(())
}

/// Row groups run across and columns down.
fn map(out: &mut String, grid: &Grid) -> fmt::Result {
    let bottom = grid.columns.len() * ROW_HEIGHT;
    write!(out, "<svg viewBox='0 0 {WIDTH} {}' role=img>", bottom + 18)?;
    let step = (WIDTH - MARGIN) / grid.splits.div_ceil(grid.splits_per_cell).max(1) as f64;
    for (row, name) in grid.columns.iter().enumerate() {
        let (y, label) = (
            row * ROW_HEIGHT,
            name.chars().take(LONGEST_LABEL).collect::<String>(),
        );
        write!(
            out,
            "<text x={} y={} text-anchor=end>{}</text>",
            MARGIN - 8.0,
            y + 10,
            Text(&label)
        )?;
        for (position, cell) in grid.cells(row).enumerate() {
            let (x, width) = (MARGIN + step * position as f64, step - 1.0);
            write!(
                out,
                "<rect x={x:.1} y={y} width={width:.1} height={} ",
                ROW_HEIGHT - 1
            )?;
            if let Some((node, share)) = cell {
                write!(
                    out,
                    "style='fill:{};opacity:{:.2}' ",
                    colour(node),
                    0.3 + 0.7 * share
                )?;
            }
            out.push_str("/>");
        }
    }
    write!(
        out,
        "<text x={MARGIN} y={}>row groups: {}",
        bottom + 13,
        grid.splits
    )?;
    if grid.splits_per_cell > 1 {
        write!(out, ", {} to a cell", grid.splits_per_cell)?;
    }
    if grid.columns.len() == MOST_COLUMNS {
        write!(out, "; the first {MOST_COLUMNS} columns")?;
    }
    out.write_str("; coloured by holder, grey where not cached</text></svg>")
}
