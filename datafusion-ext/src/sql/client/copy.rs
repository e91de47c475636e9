//! `COPY ... TO`: DataFusion writes the files, once their place has been checked.

use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::CopyTo;
use hangar_origin::Location;
use url::Url;

use super::Client;
use super::copy_sink::Annotations;
use super::execute::start;
use super::insert::run_write;
use super::root::is_dangling;
use crate::base::rows::Rows;
use crate::base::settings::Settings;
use crate::base::sql_error::{Result, SqlError};

impl Client {
    pub(super) async fn copy(&self, mut copy: CopyTo, settings: &Settings) -> Result<Rows> {
        let location = self.root.allowed_location(&copy.output_url).await?;
        if self.root.allowed_locations.is_some() && !copy.partition_by.is_empty() {
            return Err(SqlError::denied(
                "COPY cannot be PARTITIONED BY while locations are restricted, as the rows would \
                 choose the paths",
            ));
        }
        // DataFusion reads a location by its own rules, so it is given one that has one reading.
        let mut url = url_of(&location)?;
        if copy.output_url.ends_with('/') && !url.path().ends_with('/') {
            url.set_path(&format!("{}/", url.path()));
        }
        let runtime = settings.state().runtime_env();
        if !location.is_local() && runtime.object_store_registry.get_store(&url).is_err() {
            let (store, _) = self.chunks().origins().store_for(&location)?;
            runtime.register_object_store(&url, store);
        }
        copy.output_url = url.into();
        let annotations = Annotations::of(&copy.input)?;
        let plan = settings.optimize(LogicalPlan::Copy(copy))?;
        let mut plan = settings.physical(&plan).await?;
        if let Some(annotations) = annotations {
            plan = annotations.keep_in(plan)?;
        }
        run_write(start(plan, settings)).await
    }
}

fn url_of(location: &Location) -> Result<Url> {
    let text = location.to_string();
    let url = match location.is_local() {
        true if is_dangling(&text) => None,
        true => Url::from_file_path(&text).ok(),
        false if text.contains(['%', '?', '#', '\\']) => None,
        false => Url::parse(&text).ok(),
    };
    url.ok_or_else(|| SqlError::invalid(format!("COPY cannot write to {text:?}")))
}
