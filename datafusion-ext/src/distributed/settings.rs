//! What a task is told beside its plan: the sender's release, the session's settings, and the
//! nodes not to wait for.

use std::collections::HashMap;
use std::sync::LazyLock;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, internal_datafusion_err};
use hangar_planner::NodeId;
use http::{HeaderMap, HeaderName, HeaderValue};
use tonic::Status;
use url::form_urlencoded;

use crate::Hangar;

const RELEASE: HeaderName = HeaderName::from_static("hangar-task-release");
const SETTINGS: HeaderName = HeaderName::from_static("hangar-task-settings");
const DOWN: HeaderName = HeaderName::from_static("hangar-task-down");

/// DataFusion's defaults, of the settings that can bear on a task.
static DEFAULTS: LazyLock<HashMap<String, Option<String>>> = LazyLock::new(|| {
    let unused = [
        "datafusion.catalog.",
        "datafusion.explain.",
        "datafusion.execution.parquet.",
    ];
    let entries = ConfigOptions::new().entries().into_iter();
    let used = entries.filter(|entry| !unused.iter().any(|prefix| entry.key.starts_with(prefix)));
    used.map(|entry| (entry.key, entry.value)).collect()
});

fn release() -> String {
    let (hangar, engine) = (env!("CARGO_PKG_VERSION"), datafusion::DATAFUSION_VERSION);
    format!("Hangar {hangar} on DataFusion {engine}")
}

/// DataFusion's plans have no version, and another release may hash or read one differently.
pub(super) fn check_release(headers: &HeaderMap) -> Result<(), Status> {
    let own = release();
    match headers.get(RELEASE).filter(|sent| **sent != own) {
        Some(sent) => Err(Status::invalid_argument(format!(
            "the node runs {own}, and takes no plan from {sent:?}"
        ))),
        None => Ok(()),
    }
}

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
        (RELEASE, value(release())?),
        (SETTINGS, value(settings)?),
        (DOWN, value(down)?),
    ]))
}

pub(super) fn apply(
    headers: &HeaderMap,
    options: &mut ConfigOptions,
    hangar: &Hangar,
) -> Result<()> {
    let pairs =
        |name| form_urlencoded::parse(headers.get(name).map_or(&[][..], HeaderValue::as_bytes));
    for (name, value) in pairs(SETTINGS) {
        options.set(&name, &value)?;
    }
    let state = hangar.control().state();
    for (id, _) in pairs(DOWN) {
        let node = state.nodes.get(&NodeId::from(&*id));
        if let Some(node) = node.filter(|node| Some(&node.id) != hangar.node_id()) {
            hangar
                .0
                .links
                .suspect(&node.address, "another node has found it so");
        }
    }
    Ok(())
}
