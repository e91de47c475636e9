//! `CREATE TABLE … AS SELECT`: writes Parquet files to an empty folder, and defines a table of them.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, FieldRef, Schema};
use futures::{StreamExt, TryStreamExt};
use hangar_origin::{Encoder, Location};

use super::staging::Staging;
use super::{conform, plain};
use crate::base::rows::Rows;
use crate::base::settings::Settings;
use crate::base::sql_error::{ErrorKind, Result, SqlError};
use crate::sql::client::Client;
use crate::sql::client::execute::rows_of;
use crate::sql::client::root::is_dangling;
use crate::sql::meanings;
use crate::sql::statement::{CreateTable, Query};

impl Client {
    pub(in crate::sql::client) async fn create_table_as(
        &self,
        table: &CreateTable,
        query: &Query,
    ) -> Result<Rows> {
        let name = self.root.cluster_name(&table.name)?;
        let location = self.root.allowed_location(&table.location).await?;
        if !self.may_take(name, table.existing)? {
            return Rows::written(0);
        }
        let settings = self.current();
        let write = || self.write_new(&location, query, &settings);
        let count = self.restarting(&settings, write).await?;
        let defined = self.create_external_table(table).await;
        defined
            .map_err(|error| error.prefixed(&format!("the rows are written to {location}, but")))?;
        Rows::written(count)
    }

    async fn write_new(
        &self,
        location: &Location,
        query: &Query,
        settings: &Settings,
    ) -> Result<u64> {
        if location.is_local() && is_dangling(&location.to_string()) {
            return Err(SqlError::invalid(format!(
                "{location} is a link to nothing"
            )));
        }
        let (store, folder) = self.chunks().origins().store_for(location)?;
        // Files that were there would be rows of the table too. A failed write may leave hidden ones.
        let mut objects = store.list(Some(&folder));
        while let Some(object) = objects.next().await.transpose()? {
            if !object
                .location
                .filename()
                .is_some_and(|name| name.starts_with('.'))
            {
                let message = format!(
                    "{location} is not empty: CREATE TABLE never deletes or mixes in files"
                );
                return Err(SqlError::new(ErrorKind::AlreadyExists, message));
            }
        }

        let (plan, _) = self.plan_query(query, settings).await?;
        let meanings = meanings::of_plan(&plan);
        let mut rows = rows_of(plan, settings).await?;
        let optional = |field: &FieldRef| Field::new(field.name(), field.data_type().clone(), true);
        let schema = plain(&Schema::new(Vec::from_iter(
            rows.schema().fields().iter().map(optional),
        )));
        let mut names = HashSet::new();
        if let Some(twin) = schema.fields().iter().find(|it| !names.insert(it.name())) {
            let message = format!(
                "two columns are named {:?}: rename one with AS",
                twin.name()
            );
            return Err(SqlError::invalid(message));
        }
        let encoder = Encoder::new(schema.fields().iter().cloned().zip(meanings).collect(), &[])?;
        let mut staging = Staging::new(
            Arc::clone(&store),
            folder,
            encoder,
            settings.state().runtime_env(),
        );
        let mut count = 0;
        let written = async {
            // So that a result with no rows still leaves its columns.
            let nothing = RecordBatch::new_empty(Arc::clone(&schema));
            staging.write(String::new(), &nothing).await?;
            while let Some(batch) = rows.try_next().await? {
                count += batch.num_rows() as u64;
                staging
                    .write(String::new(), &conform(&batch, &schema)?)
                    .await?;
            }
            staging.finish().await
        };
        if let Err(error) = written.await {
            staging.discard().await;
            return Err(error);
        }
        staging.publish().await?;
        Ok(count)
    }
}
