//! Creates and drops the cluster's tables and views.

use std::collections::BTreeMap;
use std::time::Duration;

use datafusion::common::TableReference;
use hangar_cluster::{ClusterState, LayoutVersion, NodeStatus, TableDef, ViewDef};
use hangar_origin::Location;
use hangar_origin::seam::{has_log, is_text};

use super::{Client, columns, text};
use crate::base::sql_error::{ErrorKind, Result, SqlError};
use crate::sql::statement::{CreateTable, CreateView, Existing};

/// How long a change waits for the other nodes to learn of it. It stands whether they do or not.
const SPREAD: Duration = Duration::from_secs(3);

impl Client {
    pub async fn create_table(&self, name: &str, location: &str) -> Result<()> {
        self.require_admin("create a table")?;
        let table = CreateTable {
            name: TableReference::bare(name),
            location: location.to_owned(),
            format: None,
            columns: Vec::new(),
            partitioned_by: Vec::new(),
            options: BTreeMap::new(),
            existing: Existing::Fail,
        };
        self.create_external_table(&table).await
    }

    pub async fn drop_table(&self, name: &str) -> Result<()> {
        self.require_admin("drop a table")?;
        self.refuse_catalog(name)?;
        let control = self.chunks().control();
        if control.state().views.contains_key(name) {
            return Err(SqlError::invalid(format!(
                "{name:?} is a view: use DROP VIEW"
            )));
        }
        let version = control.drop_table(name).await?;
        self.root.forget(name);
        self.wait_applied(version).await;
        Ok(())
    }

    pub(super) async fn create_external_table(&self, table: &CreateTable) -> Result<()> {
        let name = self.root.cluster_name(&table.name)?;
        check_options(&text::other_options(table)?)?;
        let location = self.root.allowed_location(&table.location).await?;
        if !self.may_take(name, table.existing)? {
            return Ok(());
        }
        let mut definition = TableDef::new(location.to_string());
        definition.options = table.options.clone();
        let format = match self.format_with_log(table, &location).await? {
            Some(format) => Some(format),
            None => self.text_format(table, &location).await?,
        };
        if let Some(format) = format {
            (definition.options).insert(TableDef::FORMAT_OPTION.into(), format.into());
        }
        columns::declare(table, &mut definition, self.current().state())?;
        columns::check(table, &definition, &location, self.chunks().origins()).await?;
        let control = self.chunks().control();
        let created = match table.existing {
            Existing::Replace => control.replace_table(name, definition).await,
            Existing::Fail | Existing::Keep => control.create_table(name, definition).await,
        };
        self.created(created, table.existing).await
    }

    /// The table's format, if it is one that keeps a log.
    async fn format_with_log<'a>(
        &self,
        table: &'a CreateTable,
        location: &Location,
    ) -> Result<Option<&'a str>> {
        let format = match table.format.as_deref().filter(|it| has_log(it)) {
            Some(format) => Some(format),
            None => self.chunks().origins().format_of_log(location).await?,
        };
        if let Some(found) =
            format.filter(|it| table.format.as_ref().is_some_and(|said| said != it))
        {
            let title = if found == "delta" {
                "Delta Lake"
            } else {
                "Iceberg"
            };
            return Err(SqlError::unsupported(format!(
                "{location} is a table in the {title} format, whose files alone would give deleted \
                 and repeated rows: write STORED AS {}",
                found.to_uppercase()
            )));
        }
        if format.is_some() && !(table.columns.is_empty() && table.partitioned_by.is_empty()) {
            return Err(SqlError::invalid(
                "a Delta Lake or Iceberg table has the columns and partitions that its log gives: \
                 declare none",
            ));
        }
        Ok(format)
    }

    pub(super) async fn create_view(&self, view: &CreateView) -> Result<()> {
        let name = self.root.cluster_name(&view.name)?;
        if !self.may_take(name, view.existing)? {
            return Ok(());
        }
        let settings = self.current();
        let check = || async { self.planner(&settings)?.view(name, &view.sql).await };
        self.restarting(&settings, check).await?;
        let (definition, replace) = (ViewDef::new(&view.sql), view.existing == Existing::Replace);
        let created = self
            .chunks()
            .control()
            .create_view(name, definition, replace)
            .await;
        self.created(created, view.existing).await
    }

    pub(super) async fn drop_view(&self, name: &str) -> Result<()> {
        let control = self.chunks().control();
        if control.state().tables.contains_key(name) {
            return Err(SqlError::invalid(format!(
                "{name:?} is a table: use DROP TABLE"
            )));
        }
        self.spread(control.drop_view(name).await?).await;
        Ok(())
    }

    /// The statement that would create a table or view again.
    pub(super) async fn definition(&self, name: &str) -> Result<String> {
        self.refuse_catalog(name)?;
        let state = self.chunks().control().state();
        if let Some(view) = state.views.get(name) {
            return Ok(view.sql.clone());
        }
        let missing = || SqlError::not_found(format!("there is no table or view {name:?}"));
        let table = state.tables.get(name).ok_or_else(missing)?;
        let quoted = |text: &str| format!("'{}'", text.replace('\'', "''"));
        let mut options = table.options.clone();
        let format = options.remove(TableDef::FORMAT_OPTION);
        let comments = match format.as_deref().filter(|it| is_text(it)) {
            Some(format) => self.add_detected(name, format, &mut options).await,
            None => String::new(),
        };
        let format = format.as_deref().unwrap_or("parquet").to_uppercase();
        let mut sql = format!(
            "CREATE EXTERNAL TABLE {}{} STORED AS {format}{} LOCATION {}",
            TableReference::bare(name).to_quoted_string(),
            columns::to_sql("", &table.columns),
            columns::to_sql(" PARTITIONED BY", &table.partitions),
            quoted(&table.location)
        );
        if !options.is_empty() {
            let option =
                |(key, value): (&String, &String)| [quoted(key), quoted(value)].join(" = ");
            let options: Vec<_> = options.iter().map(option).collect();
            sql += &format!(" OPTIONS ({})", options.join(", "));
        }
        Ok(sql + &comments)
    }

    /// Whether to go on creating `name`: not if it exists and is to be kept.
    pub(super) fn may_take(&self, name: &str, existing: Existing) -> Result<bool> {
        self.refuse_catalog(name)?;
        let state = self.chunks().control().state();
        let in_cluster = state.tables.contains_key(name) || state.views.contains_key(name);
        // An embedding program's own table would hide the new one.
        let schema = self
            .root
            .variants
            .first()
            .state()
            .schema_for_ref(TableReference::bare(name))?;
        match (schema.table_exist(name), existing) {
            (false, _) => Ok(true),
            (true, Existing::Keep) => Ok(false),
            (true, Existing::Replace) if in_cluster => Ok(true),
            (true, _) => Err(SqlError::new(
                ErrorKind::AlreadyExists,
                format!("a table or view named {name:?} already exists"),
            )),
        }
    }

    async fn created(
        &self,
        outcome: hangar_cluster::Result<LayoutVersion>,
        existing: Existing,
    ) -> Result<()> {
        match outcome.map_err(SqlError::from) {
            Ok(version) => self.spread(version).await,
            // Another client got there first.
            Err(error)
                if error.kind() == ErrorKind::AlreadyExists && existing == Existing::Keep => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Waits briefly until every node knows of a change, so that the next query may go to any.
    pub(super) async fn spread(&self, version: LayoutVersion) {
        let known = |state: &ClusterState| {
            let others = state
                .nodes
                .values()
                .filter(|node| Some(&node.id) != self.chunks().node_id());
            let mut serving = others.filter(|node| node.status != NodeStatus::Draining);
            serving.all(|node| node.layout_version >= version)
        };
        if tokio::time::timeout(SPREAD, self.chunks().control().wait_for(known))
            .await
            .is_err()
        {
            tracing::warn!(%version, "not every node has learned of a change yet");
        }
    }
}

fn check_options(options: &BTreeMap<String, String>) -> Result<()> {
    for (key, value) in options {
        if key != TableDef::HEAT_OPTION {
            // The value is not repeated: it may be a credential.
            return Err(SqlError::invalid(format!(
                "unknown table option {key:?}: there is only 'heat'. Credentials come from the \
                 environment of each node"
            )));
        }
        if !["on", "off", "true", "false"].contains(&value.to_lowercase().as_str()) {
            return Err(SqlError::invalid(format!(
                "heat takes 'on' or 'off', not {value:?}"
            )));
        }
    }
    Ok(())
}
