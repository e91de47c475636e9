//! Which node holds which part of a table, on a grid small enough to draw.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use hangar_datafusion::HangarTable;
use hangar_planner::Plan;

use super::palette::COLOURS;

const MOST_COLUMNS: usize = 40;
const MOST_CELLS: usize = 100;

/// The chunks of each file, version and row group, sorted. No table is named, because tables over
/// the same files share their chunks.
pub(super) type Held<'a> = HashMap<(&'a str, &'a str, i64), Vec<Holding<'a>>>;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Holding<'a> {
    pub(super) column: &'a str,
    pub(super) node: &'a str,
    pub(super) colour: usize,
}

pub(super) struct Coverage {
    pub(super) splits: usize,
    pub(super) splits_per_cell: usize,
    /// The table's columns, drawn or not.
    pub(super) width: usize,
    /// The columns to draw: none if nothing is held or planned, and of a wide table only such.
    pub(super) columns: Vec<Column>,
    /// For each node, the splits of which it holds a chunk.
    pub(super) holders: BTreeMap<String, usize>,
}

#[derive(Default)]
pub(super) struct Column {
    pub(super) name: String,
    /// The splits in which some node holds it.
    pub(super) held: usize,
    /// Empty if it is neither held nor planned.
    pub(super) cells: Vec<Cell>,
}

/// Shares of a run of one column's chunks. The holders of a chunk divide its share among them.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell {
    pub(super) by_colour: [f32; COLOURS],
    /// In the plan, and held by no node.
    pub(super) awaited: f32,
}

impl Coverage {
    pub(super) fn new(table: &HangarTable, held: &Held, plan: &Plan) -> Self {
        let fields = table.snapshot().file_schema().fields();
        let with_rows: Vec<_> = table.splits().iter().filter(|it| it.rows() > 0).collect();
        let splits = with_rows.len();
        let splits_per_cell = splits.div_ceil(MOST_CELLS).max(1);
        let blank = || Column {
            cells: vec![Cell::default(); splits.div_ceil(splits_per_cell)],
            ..Column::default()
        };
        let mut marked = HashMap::<&str, Column>::new();
        let mut holders = BTreeMap::<&str, usize>::new();
        for (cell, run) in with_rows.chunks(splits_per_cell).enumerate() {
            let share = 1.0 / run.len() as f32;
            for split in run {
                let (file, row_group) = (split.file(), split.row_group());
                let holdings = held.get(&(&*file.url, &*file.version, row_group.into()));
                let holdings = holdings.map_or(&[][..], Vec::as_slice);
                let planned = plan.holders(table.name(), &file.url, &file.version, row_group);
                let planned = planned.iter().flat_map(|it| it.columns.iter());
                let mut awaited: BTreeSet<&str> = planned.map(|column| &**column).collect();
                for copies in holdings.chunk_by(|a, b| a.column == b.column) {
                    awaited.remove(copies[0].column);
                    let column = marked.entry(copies[0].column).or_insert_with(blank);
                    column.held += 1;
                    for copy in copies {
                        column.cells[cell].by_colour[copy.colour] += share / copies.len() as f32;
                    }
                }
                for name in awaited {
                    marked.entry(name).or_insert_with(blank).cells[cell].awaited += share;
                }
                for node in BTreeSet::from_iter(holdings.iter().map(|it| it.node)) {
                    *holders.entry(node).or_default() += 1;
                }
            }
        }

        let draw_all = !marked.is_empty() && fields.len() <= MOST_COLUMNS;
        let columns = fields.iter().filter_map(|field| {
            let column = marked.remove(field.name().as_str());
            Some(Column {
                name: field.name().clone(),
                ..column.or_else(|| draw_all.then(Column::default))?
            })
        });
        let holders = holders.into_iter().map(|(id, n)| (id.to_owned(), n));
        Self {
            splits,
            splits_per_cell,
            width: fields.len(),
            columns: columns.take(MOST_COLUMNS).collect(),
            holders: holders.collect(),
        }
    }
}
