//! Asks the nodes what they hold, and the origins what the tables consist of.

use std::collections::HashMap;
use std::time::Duration;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use futures::TryStreamExt;
use futures::future::{join, join_all};
use hangar_cluster::ClusterState;
use hangar_datafusion::Session;

use super::coverage::{Coverage, Held, Holding};
use super::palette::Palette;

pub(super) const MOST_TABLES: usize = 50;
/// The page reloads itself often, and need not list the origins each time.
const STALENESS: Duration = Duration::from_secs(60);
const PATIENCE: Duration = Duration::from_secs(5);
const CHUNKS: &str = "SELECT node, file, file_version, row_group, column_name FROM hangar.chunks";

/// Each table's coverage, or why it is not known.
pub(super) type Survey = HashMap<String, Result<Coverage, String>>;

/// Surveys `MOST_TABLES` at most: those in the plan come first.
pub(super) async fn survey(session: &Session, state: &ClusterState) -> Survey {
    let mut names: Vec<_> = state.tables.keys().collect();
    names.sort_by_key(|name| state.plan.of_table(name).is_empty());
    names.truncate(MOST_TABLES);
    let list = |name| patiently("its origin", session.hangar().outline(name, STALENESS));
    let listings: Vec<_> = names.iter().map(|name| name.as_str()).map(list).collect();
    let chunks = patiently("a node", async {
        session.sql(CHUNKS).await?.try_collect::<Vec<_>>().await
    });
    let (tables, chunks) = join(join_all(listings), chunks).await;

    let held = chunks.as_deref().map_err(Clone::clone).and_then(|chunks| {
        by_split(chunks, &Palette::of(state))
            .ok_or_else(|| "hangar.chunks lacks a column".to_owned())
    });
    let cover = |table: &_| Ok(Coverage::new(table, held.as_ref()?, &state.plan));
    let coverages = tables.into_iter().map(|table| cover(&*table?));
    names.into_iter().cloned().zip(coverages).collect()
}

async fn patiently<T, E: ToString>(
    whom: &str,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, String> {
    match tokio::time::timeout(PATIENCE, work).await {
        Ok(outcome) => outcome.map_err(|error| error.to_string()),
        Err(_) => Err(format!("{whom} has not answered in {PATIENCE:?}")),
    }
}

fn by_split<'a>(chunks: &'a [RecordBatch], palette: &Palette) -> Option<Held<'a>> {
    let mut held = Held::new();
    for batch in chunks {
        let text = |name| batch.column_by_name(name)?.as_string_opt::<i32>();
        let (nodes, columns) = (text("node")?, text("column_name")?);
        let (files, versions) = (text("file")?, text("file_version")?);
        let row_groups = batch.column_by_name("row_group")?;
        let row_groups = row_groups.as_primitive_opt::<Int64Type>()?;
        for row in 0..batch.num_rows() {
            let (node, column) = (nodes.value(row), columns.value(row));
            let split = (files.value(row), versions.value(row), row_groups.value(row));
            let holding = palette.colour(node).map(|colour| Holding {
                column,
                node,
                colour,
            });
            held.entry(split).or_default().extend(holding);
        }
    }
    for holdings in held.values_mut() {
        holdings.sort_unstable();
        holdings.dedup();
    }
    Some(held)
}
