//! DataFusion without Hangar, at its defaults.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use datafusion::datasource::MemTable;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::prelude::{ParquetReadOptions, SessionConfig, SessionContext};
use futures::TryStreamExt;
use hangar_testkit::S3Server;

use crate::data::Data;

pub async fn over_parquet(data: &Data, pushdown: bool) -> Result<SessionContext> {
    let mut config = SessionConfig::new();
    config.options_mut().execution.parquet.pushdown_filters = pushdown;
    config.options_mut().execution.parquet.reorder_filters = pushdown;
    let context = SessionContext::new_with_config(config);
    if let Some(server) = &data.s3 {
        context.register_object_store(
            ObjectStoreUrl::parse(S3Server::URL)?.as_ref(),
            server.store()?,
        );
    }
    for table in &data.tables {
        context
            .register_parquet(
                table.as_str(),
                data.location(table),
                ParquetReadOptions::default(),
            )
            .await?;
    }
    Ok(context)
}

pub async fn in_memory(data: &Data) -> Result<SessionContext> {
    let (files, context) = (over_parquet(data, false).await?, SessionContext::new());
    for table in &data.tables {
        let rows = files.table(table.as_str()).await?;
        let schema = rows.schema().inner().clone();
        context.register_table(
            table.as_str(),
            Arc::new(MemTable::try_new(
                schema,
                rows.collect_partitioned().await?,
            )?),
        )?;
    }
    Ok(context)
}

/// The time to decode every column of every table on all cores, keeping nothing.
pub async fn time_full_read(data: &Data) -> Result<Duration> {
    let context = over_parquet(data, false).await?;
    let start = Instant::now();
    for table in &data.tables {
        let mut batches = context
            .table(table.as_str())
            .await?
            .execute_stream()
            .await?;
        while batches.try_next().await?.is_some() {}
    }
    Ok(start.elapsed())
}
