//! Changes to tables, views and layouts. Each moves `layout_version`, which orders them all.

use std::time::{Duration, SystemTime};

use hangar_planner::{Layout, LayoutVersion};

use super::ControlPlane;
use crate::backend::{Guards, Op};
use crate::base::error::{ClusterError, Result};
use crate::base::names::check_name;
use crate::records::definitions::{TableDef, ViewDef};
use crate::records::keys::{self, StoredLayout, StoredLayoutVersion};
use crate::records::record;
use crate::state::ClusterState;

const ATTEMPTS: u32 = 64;

impl ControlPlane {
    /// Adds a table, unless a table or view has its name.
    pub async fn create_table(&self, name: &str, table: TableDef) -> Result<LayoutVersion> {
        self.put_table(name, table, false).await
    }

    /// Adds a table or replaces it. It keeps its layout if its location is the same.
    pub async fn replace_table(&self, name: &str, table: TableDef) -> Result<LayoutVersion> {
        self.put_table(name, table, true).await
    }

    async fn put_table(&self, name: &str, table: TableDef, replace: bool) -> Result<LayoutVersion> {
        check_name("table name", name)?;
        self.change(Vec::new(), |state, version| {
            refuse_newer(state, &[keys::table(name), keys::view(name)])?;
            let old = state.tables.get(name);
            if (has_table(state, name) && !replace) || state.views.contains_key(name) {
                return Err(ClusterError::TableExists(name.to_owned()));
            }
            let layout = match old {
                Some(old) if old.location == table.location => stored_layout(state, name)?,
                _ => StoredLayout::default(),
            };
            let mut ops = layout_ops(state, name, version, &layout)?;
            ops.push(record::put(keys::table(name), &table, None)?);
            Ok(ops)
        })
        .await
    }

    /// Removes a table and its layout. The nodes then remove its chunks.
    pub async fn drop_table(&self, name: &str) -> Result<LayoutVersion> {
        self.change(Vec::new(), |state, _| {
            if !has_table(state, name) {
                return Err(ClusterError::NoSuchTable(name.to_owned()));
            }
            let mut ops = vec![Op::Delete(keys::table(name))];
            ops.extend(delete_layout(state, name));
            Ok(ops)
        })
        .await
    }

    /// Edits a table's layout, and has the coordinator list its files again even if nothing
    /// differs. `edit` runs again on a fresh copy if another node changed anything meanwhile.
    pub async fn update_layout(
        &self,
        name: &str,
        mut edit: impl FnMut(&mut Layout) + Send,
    ) -> Result<LayoutVersion> {
        self.edit_layout(Vec::new(), name, |stored| edit(&mut stored.layout))
            .await
    }

    /// Clears a table's layout. The nodes then remove its chunks, those kept on read too.
    pub async fn uncache_table(&self, name: &str) -> Result<LayoutVersion> {
        self.edit_layout(Vec::new(), name, |stored| {
            stored.layout.rules.clear();
            stored.uncached = Some(SystemTime::now());
        })
        .await
    }

    /// Has the coordinator and the nodes list a table's files again.
    pub async fn refresh_table(&self, name: &str) -> Result<LayoutVersion> {
        self.edit_layout(Vec::new(), name, |_| {}).await
    }

    /// Adds a view, or with `replace` replaces one. It never replaces a table.
    pub async fn create_view(
        &self,
        name: &str,
        view: ViewDef,
        replace: bool,
    ) -> Result<LayoutVersion> {
        check_name("view name", name)?;
        self.change(Vec::new(), |state, _| {
            refuse_newer(state, &[keys::table(name), keys::view(name)])?;
            if (state.views.contains_key(name) && !replace) || has_table(state, name) {
                return Err(ClusterError::TableExists(name.to_owned()));
            }
            Ok(vec![record::put(keys::view(name), &view, None)?])
        })
        .await
    }

    /// Removes a view.
    pub async fn drop_view(&self, name: &str) -> Result<LayoutVersion> {
        self.change(Vec::new(), |state, _| {
            if !state.views.contains_key(name) {
                return Err(ClusterError::NoSuchTable(name.to_owned()));
            }
            Ok(vec![Op::Delete(keys::view(name))])
        })
        .await
    }

    pub(crate) async fn edit_layout(
        &self,
        guards: Guards,
        name: &str,
        mut edit: impl FnMut(&mut StoredLayout) + Send,
    ) -> Result<LayoutVersion> {
        self.change(guards, |state, version| {
            if !state.tables.contains_key(name) {
                return Err(ClusterError::NoSuchTable(name.to_owned()));
            }
            let mut layout = stored_layout(state, name)?;
            edit(&mut layout);
            layout_ops(state, name, version, &layout)
        })
        .await
    }

    /// Commits what `decide` makes of the latest state, if that is still the latest by then.
    async fn change(
        &self,
        guards: Guards,
        mut decide: impl FnMut(&ClusterState, LayoutVersion) -> Result<Vec<Op>> + Send,
    ) -> Result<LayoutVersion> {
        let key = keys::LAYOUT_VERSION;
        // Before the turn, so that callers do not queue up to time out on a frozen etcd.
        self.backend().get(key).await?;
        let _turn = self.take_turn().await;
        for attempt in 0..ATTEMPTS {
            let (StoredLayoutVersion { layout_version }, modified) =
                match self.backend().get(key).await? {
                    Some(entry) => (record::decode(key, &entry.value)?, entry.modified),
                    None => Default::default(),
                };
            let state = self.catch_up(modified).await?;
            let layout_version = layout_version.next();
            if state.layout_version < layout_version {
                let mut ops = decide(&state, layout_version)?;
                let next = StoredLayoutVersion { layout_version };
                ops.push(record::put(key, &next, None)?);
                let guards = [&guards[..], &[(key.to_owned(), modified)]].concat();
                if let Some(revision) = self.backend().commit(guards, ops).await? {
                    self.catch_up(revision).await?;
                    return Ok(layout_version);
                }
            }
            tokio::time::sleep(Duration::from_millis(attempt.into())).await;
        }
        Err(ClusterError::Contended(key.to_owned()))
    }
}

/// A table whose definition this version cannot read still has its name, and its layout key.
fn has_table(state: &ClusterState, name: &str) -> bool {
    state.tables.contains_key(name) || state.epochs.contains_key(name)
}

/// A value that this version cannot read is not absent, and must not be overwritten.
fn refuse_newer(state: &ClusterState, keys: &[String]) -> Result<()> {
    match keys.iter().find_map(|key| state.newer.get_key_value(key)) {
        Some((key, &(found, known))) => Err(ClusterError::NewerFormat {
            what: key.clone(),
            found,
            known,
        }),
        None => Ok(()),
    }
}

fn stored_layout(state: &ClusterState, name: &str) -> Result<StoredLayout> {
    let epoch = state.epochs.get(name).copied().unwrap_or_default();
    refuse_newer(state, &[keys::layout(epoch.changed, name)])?;
    Ok(StoredLayout {
        layout: state.layouts.get(name).cloned().unwrap_or_default(),
        uncached: epoch.uncached,
    })
}

fn delete_layout(state: &ClusterState, name: &str) -> Option<Op> {
    let epoch = state.epochs.get(name)?;
    Some(Op::Delete(keys::layout(epoch.changed, name)))
}

fn layout_ops(
    state: &ClusterState,
    name: &str,
    version: LayoutVersion,
    layout: &StoredLayout,
) -> Result<Vec<Op>> {
    let put = record::put(keys::layout(version, name), layout, None)?;
    let delete = delete_layout(state, name);
    Ok(delete.into_iter().chain([put]).collect())
}
