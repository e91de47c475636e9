//! Which node holds which part of each table, on a grid small enough to draw.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, UInt32Type};
use futures::TryStreamExt;
use hangar_datafusion::{HangarTable, Session, SqlError};

use crate::ClusterStatus;

pub(super) const MOST_TABLES: usize = 50;
pub(super) const MOST_COLUMNS: usize = 64;
const MOST_CELLS: usize = 120;
/// The page reloads itself often, and need not list the origins each time.
const STALENESS: Duration = Duration::from_secs(60);
const PATIENCE: Duration = Duration::from_secs(5);
const CHUNKS: &str = "SELECT node, table_name, file, column_name, row_group FROM hangar.chunks";

/// A grid, or why there is none, by table.
pub(super) type Coverage = HashMap<String, Result<Grid, String>>;

pub(super) struct Grid {
    pub(super) columns: Vec<String>,
    pub(super) splits: usize,
    pub(super) splits_per_cell: usize,
    positions: HashMap<Arc<str>, HashMap<u32, usize>>,
    /// For each column and split, the position of a holder among the nodes.
    holders: Vec<Vec<Option<u16>>>,
}

impl Grid {
    fn new(table: &HangarTable) -> Self {
        let fields = table.snapshot().file_schema().fields().iter();
        let columns: Vec<_> = fields
            .take(MOST_COLUMNS)
            .map(|f| f.name().clone())
            .collect();
        let mut positions = HashMap::<_, HashMap<_, _>>::new();
        for (position, split) in table.splits().iter().enumerate() {
            let file = positions.entry(Arc::clone(&split.file().url)).or_default();
            file.insert(split.row_group(), position);
        }
        let splits = table.splits().len();
        Self {
            holders: vec![vec![None; splits]; columns.len()],
            columns,
            splits,
            splits_per_cell: splits.div_ceil(MOST_CELLS).max(1),
            positions,
        }
    }

    fn holder(&mut self, file: &str, row_group: u32, column: &str) -> Option<&mut Option<u16>> {
        let split = *self.positions.get(file)?.get(&row_group)?;
        let column = self.columns.iter().position(|name| name == column)?;
        self.holders.get_mut(column)?.get_mut(split)
    }

    /// For each cell of a column, its first holder and the share of its splits that are held.
    pub(super) fn cells(&self, column: usize) -> impl Iterator<Item = Option<(usize, f64)>> {
        self.holders[column]
            .chunks(self.splits_per_cell)
            .map(|cell| {
                let held = cell.iter().flatten();
                let share = held.clone().count() as f64 / cell.len() as f64;
                held.map(|node| (usize::from(*node), share)).next()
            })
    }
}

pub(super) async fn survey(session: &Session, status: &ClusterStatus) -> Coverage {
    let listings = status.tables.iter().take(MOST_TABLES).map(async |table| {
        let listed = patiently(session.hangar().table(&table.name, STALENESS)).await;
        (table.name.clone(), listed.map(|table| Grid::new(&table)))
    });
    let listings: Vec<_> = listings.collect();
    let mut coverage: Coverage = futures::future::join_all(listings)
        .await
        .into_iter()
        .collect();
    let marked = patiently(async {
        let mut chunks = session.sql(CHUNKS).await?;
        while let Some(batch) = chunks.try_next().await? {
            mark(&mut coverage, status, &batch)?;
        }
        Ok::<_, SqlError>(())
    });
    if let Err(cause) = marked.await {
        for grid in coverage.values_mut() {
            *grid = Err(cause.clone());
        }
    }
    coverage
}

async fn patiently<T, E: ToString>(work: impl Future<Output = Result<T, E>>) -> Result<T, String> {
    let outcome = tokio::time::timeout(PATIENCE, work).await;
    outcome
        .map_err(|_| "no answer in time".to_owned())?
        .map_err(|error| error.to_string())
}

fn mark(
    coverage: &mut Coverage,
    status: &ClusterStatus,
    chunks: &RecordBatch,
) -> Result<(), SqlError> {
    let texts = chunks.columns()[..4]
        .iter()
        .map(|column| cast(column, &DataType::Utf8));
    let texts = texts.collect::<Result<Vec<_>, _>>()?;
    let row_groups = cast(chunks.column(4), &DataType::UInt32)?;
    let nodes: HashMap<_, _> = status
        .nodes
        .iter()
        .map(|node| node.id.as_str())
        .zip(0..=u16::MAX)
        .collect();
    for (row, row_group) in row_groups
        .as_primitive::<UInt32Type>()
        .values()
        .iter()
        .enumerate()
    {
        let [node, table, file, column] =
            [0, 1, 2, 3].map(|i| texts[i].as_string::<i32>().value(row));
        if let Some(Ok(grid)) = coverage.get_mut(table)
            && let Some(holder) = grid.holder(file, *row_group, column)
        {
            // Of several replicas the same one is shown, whatever order they answer in.
            *holder = holder.iter().chain(nodes.get(node)).min().copied();
        }
    }
    Ok(())
}
