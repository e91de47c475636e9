//! `hangar.chunks`: what the nodes hold, under the names that tables show for their columns.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{AsArray, RecordBatch, StringArray};
use datafusion::common::{Result, internal_datafusion_err};
use hangar_origin::seam::{is_logged, shown_name};

use crate::listing::Tables;

/// Only a rename can make a name out of date.
const STALENESS: Duration = Duration::from_secs(5);

/// A table with a log keeps chunks by column id. That is shown for a column that has been dropped.
pub(super) async fn batches(tables: &Tables) -> Result<Vec<RecordBatch>> {
    let mut batches = tables.chunks().inventory().await?;
    let mut names = HashMap::<String, HashMap<String, String>>::new();
    for batch in &mut batches {
        let text = |name| {
            let column = batch
                .column_by_name(name)
                .and_then(|it| it.as_string_opt::<i32>());
            column.ok_or_else(|| internal_datafusion_err!("a node's chunks lack {name}"))
        };
        let (owners, versions, columns) = (
            text("table_name")?,
            text("file_version")?,
            text("column_name")?,
        );
        for at in (0..batch.num_rows()).filter(|&at| is_logged(versions.value(at))) {
            let table = owners.value(at);
            if !names.contains_key(table) {
                names.insert(table.to_owned(), shown_names(tables, table).await);
            }
        }
        let shown = (0..batch.num_rows()).map(|at| {
            let known = names
                .get(owners.value(at))
                .and_then(|it| it.get(columns.value(at)));
            known.map_or(columns.value(at), String::as_str)
        });
        let mut all = batch.columns().to_vec();
        all[batch.schema().index_of("column_name")?] =
            Arc::new(StringArray::from_iter_values(shown));
        *batch = RecordBatch::try_new(batch.schema(), all)?;
    }
    Ok(batches)
}

async fn shown_names(tables: &Tables, table: &str) -> HashMap<String, String> {
    let version = tables.version(table, STALENESS).await;
    let fields = version
        .iter()
        .flat_map(|it| it.snapshot().keyed_fields().iter());
    fields
        .map(|it| (it.name().clone(), shown_name(it).to_owned()))
        .collect()
}
