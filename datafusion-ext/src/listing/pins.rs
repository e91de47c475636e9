//! One listing per table for the whole of a query.
//!
//! DataFusion resolves a table when it reads the SQL, and again for each scan of it, and passes
//! nothing of ours between those calls. A task-local joins them, so that a self-join or a view
//! cannot see two versions of a file.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::version::TableVersion;
use crate::base::error::Result;

tokio::task_local! {
    static CURRENT: Pins;
}

/// Empty until the table's first listing ends; later callers wait for that one.
type Pin = Arc<OnceCell<Arc<TableVersion>>>;

/// The table versions that one query reads.
#[derive(Debug, Clone)]
pub(crate) struct Pins {
    max_staleness: Duration,
    tables: Arc<Mutex<BTreeMap<String, Pin>>>,
}

impl Pins {
    pub(crate) fn new(max_staleness: Duration) -> Self {
        Self {
            max_staleness,
            tables: Arc::default(),
        }
    }

    /// The pins of the query that is being planned, if any.
    pub(crate) fn current() -> Option<Self> {
        CURRENT.try_with(Self::clone).ok()
    }

    /// Runs `planning` with these pins.
    pub(crate) async fn scope<F: Future>(&self, planning: F) -> F::Output {
        CURRENT.scope(self.clone(), planning).await
    }

    /// The pinned version of `table`. The first caller gets it from `list`.
    pub(crate) async fn pin<F>(
        &self,
        table: &str,
        list: impl FnOnce(Duration) -> F,
    ) -> Result<Arc<TableVersion>>
    where
        F: Future<Output = Result<Arc<TableVersion>>>,
    {
        let pin = Arc::clone(self.tables.lock().entry(table.to_owned()).or_default());
        pin.get_or_try_init(|| list(self.max_staleness))
            .await
            .cloned()
    }

    /// Whether this query reads `version` of its table.
    pub(crate) fn holds(&self, version: &Arc<TableVersion>) -> bool {
        let tables = self.tables.lock();
        let pinned = tables.get(version.key()).and_then(|pin| pin.get());
        pinned.is_some_and(|pinned| Arc::ptr_eq(pinned, version))
    }

    /// Each pinned table with a hash of its file versions, by name. `None` if a file has no
    /// version, in which case nothing read from it may be kept.
    pub(crate) fn fingerprints(&self) -> Option<Vec<(String, u128)>> {
        let tables = self.tables.lock();
        let pinned = tables
            .iter()
            .filter_map(|(name, pin)| Some((name, pin.get()?.snapshot())));
        pinned
            .map(|(name, snapshot)| {
                snapshot
                    .is_versioned()
                    .then(|| (name.clone(), snapshot.fingerprint()))
            })
            .collect()
    }
}
