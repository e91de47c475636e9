//! `INSERT INTO`: appends Parquet files to a table's folder.

mod create;
mod partitions;
mod staging;

use std::sync::Arc;
use std::time::Duration;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef, UInt64Type};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{DmlStatement, LogicalPlan, WriteOp};
use futures::TryStreamExt;
use hangar_origin::Encoder;
use hangar_origin::seam::{has_log, is_text};

use self::staging::Staging;
use super::Client;
use super::execute::rows_of;
use crate::base::batch::batch_of;
use crate::base::rows::Rows;
use crate::base::settings::Settings;
use crate::base::sql_error::{Result, SqlError};
use crate::table::HangarTable;

/// How long the cluster is given to hear of new files. It also finds them by itself.
const ANNOUNCE: Duration = Duration::from_secs(2);

impl Client {
    pub(super) async fn insert(&self, insert: DmlStatement, settings: &Settings) -> Result<Rows> {
        let provider = source_as_provider(&insert.target)?;
        let Some(table) = provider.downcast_ref::<HangarTable>() else {
            return run_write(rows_of(LogicalPlan::Dml(insert), settings).await?).await;
        };
        if insert.op != WriteOp::Insert(InsertOp::Append) {
            return Err(SqlError::unsupported(
                "INSERT only appends: it cannot overwrite or replace",
            ));
        }
        let (snapshot, origins) = (table.snapshot(), self.chunks().origins());
        if has_log(snapshot.format()) || is_text(snapshot.format()) {
            return Err(SqlError::unsupported(format!(
                "cannot INSERT into {:?}: it is in the {} format, which Hangar only reads",
                table.name(),
                snapshot.format()
            )));
        }
        if !snapshot.is_folder() {
            return Err(SqlError::invalid(format!(
                "cannot add files to {:?}: {} is a file or a glob, not a folder",
                table.name(),
                table.location()
            )));
        }
        let (store, folder) = origins.store_for(table.location())?;
        let schema = plain(snapshot.schema());
        let stored: Vec<_> = (0..snapshot.file_schema().fields().len()).collect();
        let columns = schema.fields()[..stored.len()].iter();
        let columns = columns.map(|field| (field.clone(), snapshot.meaning(field.name()).clone()));
        let encoder = Encoder::new(columns.collect(), snapshot.files())?;
        let mut staging = Staging::new(store, folder, encoder, settings.state().runtime_env());

        let mut rows = rows_of(Arc::unwrap_or_clone(insert.input), settings).await?;
        let mut count = 0;
        let written = async {
            while let Some(batch) = rows.try_next().await? {
                count += batch.num_rows() as u64;
                for (folders, batch) in partitions::split(&conform(&batch, &schema)?, stored.len())?
                {
                    staging.write(folders, &batch.project(&stored)?).await?;
                }
            }
            staging.finish().await
        };
        if let Err(error) = written.await {
            staging.discard().await;
            return Err(error);
        }
        let published = staging.publish().await;
        origins.invalidate(table.location());
        published?;
        if count > 0 {
            self.announce(table.name()).await;
        }
        Rows::written(count)
    }

    /// Has the new files cached, and seen by clients of other nodes who accept old listings.
    async fn announce(&self, table: &str) {
        let control = self.chunks().control();
        if control.state().outage.is_none()
            && let Ok(Ok(version)) =
                tokio::time::timeout(ANNOUNCE, control.refresh_table(table)).await
        {
            self.spread(version).await;
        }
    }
}

/// Runs a write of DataFusion's own. Part of it may stay on failure, so it is never restarted.
pub(super) async fn run_write(write: Rows) -> Result<Rows> {
    let batches = write.collect_batches().await;
    let batches = batches.map_err(|error| SqlError::new(error.kind(), error.to_string()))?;
    let counts = batches.iter().flat_map(|batch| batch.columns().first());
    let counts = counts.filter_map(|counts| counts.as_primitive_opt::<UInt64Type>());
    Rows::written(counts.flatten().flatten().sum())
}

/// The schema with the string and binary types that every Parquet reader knows.
fn plain(schema: &Schema) -> SchemaRef {
    let plain = |field: &FieldRef| match field.data_type() {
        DataType::Utf8View => Field::clone(field).with_data_type(DataType::Utf8),
        DataType::BinaryView => Field::clone(field).with_data_type(DataType::Binary),
        _ => Field::clone(field),
    };
    Arc::new(Schema::new(
        schema.fields().iter().map(plain).collect::<Vec<_>>(),
    ))
}

/// Bound parameters keep their own types through planning.
fn conform(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    let columns = batch.columns().iter().zip(schema.fields());
    let columns =
        columns.map(|(column, field)| cast_with_options(column, field.data_type(), &strict));
    let columns = columns.collect::<Result<_, _>>()?;
    Ok(batch_of(schema, columns, batch.num_rows())?)
}
