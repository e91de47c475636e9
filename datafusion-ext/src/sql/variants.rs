//! `SET` and `RESET`: which settings a client may change, and the states that follow from them.

use std::num::NonZeroUsize;
use std::sync::Arc;

use arrow::array::timezone::Tz;
use datafusion::execution::SessionState;
use lru::LruCache;
use parking_lot::Mutex;

use super::options::Access;
use crate::base::settings::{Changes, Settings, TIME_ZONE, full_name, is_freshness};
use crate::base::sql_error::{Result, SqlError};

const MAX_VALUE_BYTES: usize = 1024;
const KEPT_VARIANTS: NonZeroUsize = NonZeroUsize::new(64).unwrap();

/// Settings whose value sizes an allocation or a loop: the range, and whether a read-only
/// session may change it.
const BOUNDED: [(&str, usize, usize, bool); 5] = [
    ("datafusion.execution.batch_size", 64, 1 << 20, true),
    ("datafusion.execution.target_partitions", 1, 256, true),
    ("datafusion.execution.planning_concurrency", 1, 256, false),
    ("datafusion.optimizer.max_passes", 1, 16, false),
    (
        "datafusion.explain.tree_maximum_render_width",
        0,
        4096,
        true,
    ),
];

/// A root session's first settings, and the recent variations on them.
pub(super) struct Variants {
    first: Arc<Settings>,
    recent: Mutex<LruCache<Changes, Arc<Settings>>>,
}

impl Variants {
    pub fn new(state: SessionState) -> Result<Self> {
        Ok(Self {
            first: Arc::new(Settings::new(state, Vec::new())?),
            recent: Mutex::new(LruCache::new(KEPT_VARIANTS)),
        })
    }

    pub fn first(&self) -> &Arc<Settings> {
        &self.first
    }

    pub fn set(
        &self,
        from: &Settings,
        name: &str,
        value: &str,
        access: Access,
    ) -> Result<Arc<Settings>> {
        let name = full_name(name);
        check(&name, value, access)?;
        let mut changes = without(from, |changed| changed == name);
        changes.push((name, value.to_owned()));
        self.get(changes)
    }

    pub fn reset(&self, from: &Settings, name: &str) -> Result<Arc<Settings>> {
        if name.eq_ignore_ascii_case("all") {
            return self.get(Vec::new());
        }
        let name = from.entry(name)?.key;
        self.get(without(from, |changed| changed == name))
    }

    /// `from` without the settings that would change what the text of a view means.
    pub fn for_views(&self, from: &Settings) -> Result<Arc<Settings>> {
        self.get(without(from, |name| {
            name.starts_with("datafusion.sql_parser.") || name.starts_with("datafusion.catalog.")
        }))
    }

    fn get(&self, changes: Changes) -> Result<Arc<Settings>> {
        if changes.is_empty() {
            return Ok(Arc::clone(&self.first));
        }
        if let Some(settings) = self.recent.lock().get(&changes) {
            return Ok(Arc::clone(settings));
        }
        let state = SessionState::clone(self.first.state());
        let settings = Arc::new(Settings::new(state, changes.clone())?);
        self.recent.lock().put(changes, Arc::clone(&settings));
        Ok(settings)
    }
}

fn without(from: &Settings, unwanted: impl Fn(&str) -> bool) -> Changes {
    from.changes()
        .iter()
        .filter(|(name, _)| !unwanted(name))
        .cloned()
        .collect()
}

/// Refuses a change that could harm the process or its other sessions.
fn check(name: &str, value: &str, access: Access) -> Result<()> {
    let under = |prefix: &str| name.starts_with(prefix);
    let picks_schema = under("datafusion.catalog.default_");
    if under("datafusion.runtime.")
        || under("datafusion.sql_parser.recursion_limit")
        || (under("datafusion.catalog.") && !picks_schema)
    {
        return Err(SqlError::denied(format!(
            "{name} is fixed when the node starts"
        )));
    }
    if name.len().max(value.len()) > MAX_VALUE_BYTES {
        return Err(SqlError::limit(format!(
            "a setting's name and value may each have at most {MAX_VALUE_BYTES} bytes"
        )));
    }
    let bounded = BOUNDED.iter().find(|(bounded, ..)| name == *bounded);
    let is_switch = value.to_lowercase().parse::<bool>().is_ok()
        && (under("datafusion.optimizer.") || under("datafusion.execution."));
    let harmless = is_freshness(name)
        || is_switch
        || picks_schema
        || name == TIME_ZONE
        || bounded.is_some_and(|(.., open)| *open)
        || [
            "datafusion.explain.",
            "datafusion.format.",
            "datafusion.sql_parser.",
        ]
        .into_iter()
        .any(under);
    // An unknown `hangar.` name is left for the error that lists the known ones.
    if access == Access::ReadOnly && !harmless && !under("hangar.") {
        return Err(SqlError::denied(format!(
            "this session is read-only, and cannot set {name}"
        )));
    }
    if let Some((_, least, most, _)) = bounded
        && !value
            .parse()
            .is_ok_and(|number: usize| (*least..=*most).contains(&number))
    {
        return Err(SqlError::invalid(format!(
            "{name} takes a number from {least} to {most}, not {value:?}"
        )));
    }
    if name == TIME_ZONE && value.parse::<Tz>().is_err() {
        return Err(SqlError::invalid(format!(
            "{value:?} is not a time zone: write a name such as Europe/Paris, or +02:00"
        )));
    }
    Ok(())
}
