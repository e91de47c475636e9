//! `hangar.tables`: each table's files, beside what the cluster holds of them.

use std::collections::HashMap;
use std::time::Duration;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use datafusion::common::{Result, internal_datafusion_err};
use futures::{StreamExt, stream};
use hangar_cluster::ClusterState;
use hangar_origin::Snapshot;
use hangar_origin::seam::Mask;

use crate::base::columns::Columns;
use crate::listing::Tables;

const LISTINGS_AT_ONCE: usize = 8;

pub(super) struct Row {
    name: String,
    location: String,
    /// `None` if it was not asked for.
    survey: Option<Survey>,
    /// Why the table, or some column or file of it, cannot be read.
    error: Option<String>,
}

#[derive(Clone, Copy, Default)]
struct Survey {
    format: &'static str,
    skipped_files: u64,
    skipped_rows: u64,
    files: u64,
    splits: u64,
    rows: u64,
    origin_bytes: u64,
    cached_bytes: u64,
    /// The compressed size in Parquet of all the chunks, and of those that some node holds.
    weight: u64,
    cached_weight: u64,
}

/// The bytes held of each chunk, by file, version, row group and column, over all its replicas.
type Held<'a> = HashMap<(&'a str, &'a str, i64, &'a str), u64>;

/// Whether any of these columns needs the origin listed. The name and the location do not.
pub(super) fn needs_survey(columns: &[usize]) -> bool {
    columns.iter().any(|column| *column > 1)
}

pub(super) async fn rows(
    listed: &Tables,
    state: &ClusterState,
    survey_within: Option<Duration>,
) -> Result<Vec<Row>> {
    let chunks = match survey_within {
        Some(_) => listed.chunks().inventory().await?,
        None => Vec::new(),
    };
    let held =
        &held(&chunks).ok_or_else(|| internal_datafusion_err!("a node's chunks lack a column"))?;
    let row = |(name, location): (String, String)| async move {
        let mut row = Row {
            name,
            location,
            survey: None,
            error: None,
        };
        if let Some(max_staleness) = survey_within {
            let opened = async {
                let table = listed.version(&row.name, max_staleness).await?;
                listed
                    .with_files(&table, table.unopened(table.splits().iter()))
                    .await
            };
            match opened.await {
                Ok(table) => {
                    row.survey = Some(survey(table.snapshot(), held));
                    row.error = table.snapshot().fault().map(ToString::to_string);
                }
                Err(error) => row.error = Some(error.to_string()),
            }
        }
        row
    };
    let tables = state
        .tables
        .iter()
        .map(|(name, table)| (name.clone(), table.location.clone()));
    let rows: Vec<_> = tables.map(row).collect();
    Ok(stream::iter(rows)
        .buffered(LISTINGS_AT_ONCE)
        .collect()
        .await)
}

fn held(chunks: &[RecordBatch]) -> Option<Held<'_>> {
    let mut held = Held::new();
    for batch in chunks {
        let text = |name| batch.column_by_name(name)?.as_string_opt::<i32>();
        let number = |name| batch.column_by_name(name)?.as_primitive_opt::<Int64Type>();
        let (files, versions, columns) =
            (text("file")?, text("file_version")?, text("column_name")?);
        let (row_groups, bytes) = (number("row_group")?, number("bytes")?);
        for at in 0..batch.num_rows() {
            let chunk = (
                files.value(at),
                versions.value(at),
                row_groups.value(at),
                columns.value(at),
            );
            let total = held.entry(chunk).or_default();
            *total = total.saturating_add(bytes.value(at).unsigned_abs());
        }
    }
    Some(held)
}

fn survey(snapshot: &Snapshot, held: &Held) -> Survey {
    let mut survey = Survey {
        format: snapshot.format(),
        skipped_files: snapshot.skipped_files() as u64,
        skipped_rows: snapshot.skipped_rows(),
        ..Survey::default()
    };
    let add = |total: &mut u64, more: u64| *total = total.saturating_add(more);
    for listed in snapshot.table_files() {
        let file = &listed.data;
        let deleted = listed.mask.as_ref().map_or(0, Mask::deleted);
        let file_ref = file.file_ref();
        add(&mut survey.files, 1);
        add(&mut survey.origin_bytes, file_ref.size);
        if listed.fault.is_some() {
            continue;
        }
        add(&mut survey.rows, (file.total_rows() - deleted) as u64);
        for (row_group, number) in (0..file.splits())
            .zip(0..)
            .filter(|(at, _)| file.rows(*at) > 0)
        {
            add(&mut survey.splits, 1);
            for (_, field) in snapshot.stored_columns() {
                let weight = file.stored_bytes(row_group, field.name());
                add(&mut survey.weight, weight);
                let chunk = (
                    &*file_ref.url,
                    &*file_ref.version,
                    number,
                    field.name().as_str(),
                );
                if let Some(bytes) = held.get(&chunk) {
                    add(&mut survey.cached_weight, weight);
                    add(&mut survey.cached_bytes, *bytes);
                }
            }
        }
    }
    survey
}

pub(super) fn batch(rows: &[Row]) -> Result<RecordBatch> {
    let survey = |row: &Row| row.survey;
    Columns::of(rows)
        .text("table_name", |row| Some(&row.name))
        .text("location", |row| Some(&row.location))
        .count("files", |row| Some(survey(row)?.files))
        .count("cached_bytes", |row| Some(survey(row)?.cached_bytes))
        .fraction("cached_fraction", |row| {
            survey(row).map(|it| it.cached_weight as f64 / it.weight.max(1) as f64)
        })
        .count("splits", |row| Some(survey(row)?.splits))
        .count("rows", |row| Some(survey(row)?.rows))
        .count("origin_bytes", |row| Some(survey(row)?.origin_bytes))
        .text("error", |row| row.error.as_ref())
        .text("format", |row| Some(survey(row)?.format))
        .count("skipped_files", |row| Some(survey(row)?.skipped_files))
        .count("skipped_rows", |row| Some(survey(row)?.skipped_rows))
        .finish()
}
