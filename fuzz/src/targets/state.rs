//! A state folder that opens can be changed, and then opens again with nothing lost.
//!
//! It holds the same values as etcd, and the same code reads them.

use std::fs;

use hangar_cluster::{ClusterError, ClusterState, ControlPlane, LayoutVersion};
use serde_json::{Value, from_slice};
use tempfile::tempdir;
use tokio::runtime::Runtime;

use super::{fixture, runtime};
use crate::Target;

pub struct StateFiles(Runtime);

impl StateFiles {
    pub fn new() -> Self {
        Self(runtime())
    }
}

impl Target for StateFiles {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let state = fixture("control/state-1.json");
        let mut all: Value = from_slice(&state).unwrap();
        let leased: Value = from_slice(&fixture("control/leased-1.json")).unwrap();
        for (key, value) in leased["keys"].as_object().unwrap() {
            all["keys"][key] = value.clone();
        }
        vec![state, all.to_string().into()]
    }

    fn check(&self, input: &[u8]) -> bool {
        let folder = tempdir().unwrap();
        fs::write(folder.path().join("state.json"), input).unwrap();
        let open = || ControlPlane::embedded(Some(folder.path()));
        let control = match open() {
            Ok(control) => control,
            Err(ClusterError::Damaged { .. } | ClusterError::NewerFormat { .. }) => return false,
            Err(other) => panic!("{other}"),
        };
        let state = control.state();
        for table in state.tables.keys() {
            let progress = state.cache_progress(table, state.layout_version);
            assert!(progress.splits <= state.plan.of_table(table).len() as u64);
        }
        for sizes in state.sizes.values() {
            assert!(sizes.assignments().all(|it| it.heat >= 0.0));
        }

        // No change can follow the last version there is.
        let can_change = state.layout_version < LayoutVersion(u64::MAX);
        if let Some(table) = state.tables.keys().next().filter(|_| can_change) {
            match self.0.block_on(control.uncache_table(table)) {
                Ok(_) => assert_eq!(control.state().layouts.get(table), None),
                Err(error) => assert!(matches!(error, ClusterError::Damaged { .. }), "{error}"),
            }
        }
        let before = lasting(&control.state());
        drop(control);
        assert_eq!(lasting(&open().unwrap().state()), before);
        true
    }

    fn words(&self) -> &'static str {
        "null [] {} / draft busy draining \\u0000"
    }
}

/// What a restart must keep.
fn lasting(state: &ClusterState) -> String {
    let definitions = (&state.tables, &state.views, &state.layouts);
    let planning = (state.layout_version, &state.plan, &state.review);
    format!("{definitions:?} {planning:?}")
}
