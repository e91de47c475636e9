//! Each table's build progress, and its map: row groups run across, and columns down.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use hangar_planner::{RuleSource, format_size};

use super::Page;
use super::html::{Text, bar, counted, fault, number, share};
use crate::service::status::TableStatus;
use crate::web::coverage::{Cell, Coverage};
use crate::web::palette::Palette;

const MOST_HOLDERS: usize = 16;
const MOST_FAULTS: usize = 5;
/// The gap between cells, as a share of the map's width.
const GAP: f64 = 0.0015;

pub(super) fn write(out: &mut String, page: &Page) -> fmt::Result {
    out.push_str("<section id=tables><h2>Tables</h2><p class=dim>");
    out.push_str(match page.status.tables.is_empty() {
        true => "None is defined.</p>",
        false => {
            "Row groups run across, and columns down. A cell has the colours of the nodes that \
             hold it, and is blank where it is not cached. The key counts each node's row groups.</p>"
        }
    });
    let surveyed = |table: &'_ TableStatus| page.survey.get(&table.name);
    let tables = page.status.tables.iter();
    let mut tables: Vec<_> = tables.filter_map(|it| Some((it, surveyed(it)?))).collect();
    tables.sort_by_key(|(_, coverage)| coverage.as_ref().is_ok_and(|it| it.columns.is_empty()));
    for (table, coverage) in &tables {
        let (name, location) = (Text(&table.name), Text(&table.location));
        write!(
            out,
            "<article class=card><header><div><h3>{name}</h3><p class=dim>{location}</p></div>"
        )?;
        progress(out, page, table)?;
        out.push_str("</header>");
        for text in faults(page, &table.name).take(MOST_FAULTS) {
            fault(out, &text)?;
        }
        match coverage {
            Ok(coverage) => map(out, page, coverage)?,
            Err(cause) => fault(out, &format!("There is no map: {cause}"))?,
        }
        out.push_str("</article>");
    }
    if let others @ 1.. = (page.status.tables.len() - tables.len()) as u64 {
        let others = counted(others, "more table");
        write!(
            out,
            "<p class=dim>See <code>hangar.tables</code> for {others}.</p>"
        )?;
    }
    out.write_str("</section>")
}

fn progress(out: &mut String, page: &Page, table: &TableStatus) -> fmt::Result {
    let planned = page.state.plan.of_table(&table.name).len() as u64;
    if planned == 0 {
        return Ok(());
    }
    write!(
        out,
        "<div class='progress {}'><p>{} of {} built · {}</p>{}</div>",
        if table.built < planned {
            "busy"
        } else {
            "ready"
        },
        number(table.built),
        counted(planned, "planned split"),
        format_size(table.bytes),
        bar(table.built, planned),
    )
}

/// Why the cluster holds less of a table than it was asked to.
fn faults<'a>(page: &'a Page, table: &'a str) -> impl Iterator<Item = String> + 'a {
    let unreadable = page.state.review.unreadable.get(table);
    let unreadable = unreadable.map(|cause| format!("It cannot be planned: {cause}"));
    let shortfalls = page.state.plan.shortfalls().iter();
    let left_out = shortfalls
        .filter(move |it| *it.table == *table && it.source == RuleSource::Explicit)
        .map(|shortfall| format!("The plan leaves out {shortfall}"));
    let failed = page.state.nodes.values().filter_map(move |node| {
        let cause = node.builds.get(table)?.error.as_ref()?;
        Some(format!("On {}: {cause}", node.id))
    });
    unreadable.into_iter().chain(left_out).chain(failed)
}

fn map(out: &mut String, page: &Page, coverage: &Coverage) -> fmt::Result {
    let Coverage { splits, width, .. } = *coverage;
    let mut shape = counted(splits as u64, "row group");
    if splits == 0 {
        return out.write_str("<p class=dim>It has no rows.</p>");
    }
    if coverage.columns.is_empty() {
        let width = counted(width as u64, "column");
        return write!(
            out,
            "<p class=dim>Nothing is cached of {shape} and {width}.</p>"
        );
    }
    let cells = splits.div_ceil(coverage.splits_per_cell);
    let gap = GAP * cells as f64;
    out.push_str("<div class=map>");
    for column in &coverage.columns {
        let (name, held) = (Text(&column.name), column.held as u64);
        let summary = format!("{name}: cached in {} of {shape}", number(held));
        write!(
            out,
            "<div title='{summary}'><span class=name>{name}</span>\
             <svg viewBox='0 0 {cells} 100' preserveAspectRatio=none role=img aria-label='{summary}'>",
        )?;
        stripes(out, &column.cells)?;
        write!(
            out,
            "<path class=gaps d='M1 50H{cells}' stroke-dasharray='{gap:.4} {:.4}'/></svg>\
             <span class=share>{}</span></div>",
            1.0 - gap,
            share(held, splits as u64),
        )?;
    }
    out.push_str("</div><ul class=legend>");
    holders(out, page, coverage)?;
    if coverage.splits_per_cell > 1 {
        write!(
            shape,
            ", {} to a cell",
            number(coverage.splits_per_cell as u64)
        )?;
    }
    if coverage.columns.len() < width {
        let drawn = coverage.columns.len();
        write!(shape, " · {drawn} of {}", counted(width as u64, "column"))?;
    }
    write!(out, "<li class=shape>{shape}</ul>")
}

/// One path for each colour. A cell's shares are stacked from the bottom.
fn stripes(out: &mut String, cells: &[Cell]) -> fmt::Result {
    let mut paths = BTreeMap::<Option<usize>, String>::new();
    for (x, cell) in cells.iter().enumerate() {
        let held = (0..).map(Some).zip(cell.by_colour);
        let mut bottom = 100.0;
        for (colour, share) in held.chain([(None, cell.awaited)]).filter(|it| it.1 > 0.0) {
            let top = (bottom - 100.0 * share).max(0.0);
            write!(
                paths.entry(colour).or_default(),
                "M{x} {bottom:.0}h1V{top:.0}h-1z"
            )?;
            bottom = top;
        }
    }
    paths.iter().try_for_each(|(colour, path)| match colour {
        Some(colour) => write!(out, "<path class=n{colour} d='{path}'/>"),
        None => write!(out, "<path class=awaited d='{path}'/>"),
    })
}

fn holders(out: &mut String, page: &Page, coverage: &Coverage) -> fmt::Result {
    let palette = Palette::of(page.state);
    for (node, splits) in coverage.holders.iter().take(MOST_HOLDERS) {
        let (colour, splits) = (palette.colour(node).unwrap_or(0), number(*splits as u64));
        write!(
            out,
            "<li class='key n{colour}'>{} <span class=count>{splits}</span>",
            Text(node)
        )?;
    }
    if let others @ 1.. = coverage.holders.len().saturating_sub(MOST_HOLDERS) {
        write!(out, "<li>and {others} more")?;
    }
    let mut cells = coverage.columns.iter().flat_map(|column| &column.cells);
    if cells.any(|cell| cell.awaited > 0.0) {
        out.push_str("<li class='key awaited'>planned, not built");
    }
    Ok(())
}
