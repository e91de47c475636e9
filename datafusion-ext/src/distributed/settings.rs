//! What a task is told beside its plan: the sender's build, the session's settings, and the
//! nodes not to wait for.

use std::collections::HashMap;
use std::sync::LazyLock;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, internal_datafusion_err};
use hangar_planner::NodeId;
use http::{HeaderMap, HeaderName, HeaderValue};
use url::form_urlencoded;

use super::build::{self, THIS_BUILD};
use crate::base::options::HangarOptions;
use crate::base::settings::is_freshness;
use crate::chunks::ChunkSource;

const SETTINGS: HeaderName = HeaderName::from_static("hangar-task-settings");
const DOWN: HeaderName = HeaderName::from_static("hangar-task-down");

/// The defaults of the settings that can bear on a task.
static DEFAULTS: LazyLock<HashMap<String, Option<String>>> = LazyLock::new(|| {
    let unused = [
        "datafusion.catalog.",
        "datafusion.explain.",
        "datafusion.execution.parquet.",
    ];
    let mut options = ConfigOptions::new();
    options.extensions.insert(HangarOptions::default());
    let entries = options
        .entries()
        .into_iter()
        .filter(|entry| !is_freshness(&entry.key));
    let used = entries.filter(|entry| !unused.iter().any(|prefix| entry.key.starts_with(prefix)));
    used.map(|entry| (entry.key, entry.value)).collect()
});

pub(super) fn to_headers(options: &ConfigOptions, down: &[NodeId]) -> Result<HeaderMap> {
    let changed = options.entries().into_iter().filter_map(|entry| {
        let is_changed = *DEFAULTS.get(&entry.key)? != entry.value;
        Some((entry.key, entry.value.filter(|_| is_changed)?))
    });
    let settings = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(changed)
        .finish();
    let down = down.iter().map(|node| (node.as_str(), ""));
    let down = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(down)
        .finish();
    let value = |text: String| {
        HeaderValue::try_from(text).map_err(|error| internal_datafusion_err!("{error}"))
    };
    Ok(HeaderMap::from_iter([
        (build::HEADER, value(THIS_BUILD.clone())?),
        (SETTINGS, value(settings)?),
        (DOWN, value(down)?),
    ]))
}

pub(super) fn apply(
    headers: &HeaderMap,
    options: &mut ConfigOptions,
    chunks: &ChunkSource,
) -> Result<()> {
    let pairs =
        |name| form_urlencoded::parse(headers.get(name).map_or(&[][..], HeaderValue::as_bytes));
    options.extensions.insert(HangarOptions::default());
    for (name, value) in pairs(SETTINGS) {
        options.set(&name, &value)?;
    }
    let state = chunks.control().state();
    for (id, _) in pairs(DOWN) {
        let node = state.nodes.get(&NodeId::from(&*id));
        if let Some(node) = node.filter(|node| Some(&node.id) != chunks.node_id()) {
            chunks
                .peers()
                .links
                .suspect(&node.address, "another node has found it so");
        }
    }
    Ok(())
}
