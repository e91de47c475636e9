//! Reads of one table: its endpoints, and the way back from a ticket to its splits.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::Schema;
use bytes::Bytes;
use hangar_cluster::{ClusterState, NodeId, flight_location};
use hangar_datafusion::{Hangar, HangarTable, Rows, ScanRequest, Session, Split, splits_matching};
use hangar_origin::seam::has_log;
use serde::{Deserialize, Serialize};
use tonic::{Code, Status};

use super::plain::table_schema;
use super::ticket::{PinnedFile, Scan, schema_hash, text_hash};
use crate::service::errors::{failed, internal, invalid, status};

/// Keeps a ticket under a megabyte.
const FILES_PER_TICKET: usize = 10_000;

/// The JSON command that reads a table.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TableCommand {
    table: String,
    columns: Option<Vec<String>>,
    filter: Option<String>,
}

/// A read of a table, dealt out to its holders.
pub(super) struct ScanPlan {
    pub(super) schema: Schema,
    pub(super) rows: Option<u64>,
    /// There is always one, so that an empty table's schema can be read like any other.
    pub(super) parts: Vec<(Scan, Vec<String>)>,
}

impl TableCommand {
    pub(super) fn whole(table: &str) -> Self {
        Self {
            table: table.to_owned(),
            columns: None,
            filter: None,
        }
    }

    pub(super) async fn schema(&self, session: &Session) -> Result<Schema, Status> {
        let table = session.outline(&self.table).await.map_err(failed)?;
        self.schema_of(session, table).await
    }

    pub(super) async fn plan(&self, session: &Session) -> Result<ScanPlan, Status> {
        let table = session.outline(&self.table).await.map_err(failed)?;
        let schema = self.schema_of(session, Arc::clone(&table)).await?;
        // A log spares opening the files that it rules out.
        let filter = self
            .filter
            .as_ref()
            .filter(|_| has_log(table.snapshot().format()));
        let passing = filter.and_then(|filter| splits_matching(&table, filter).ok());
        let table = table
            .opened(passing.as_deref().unwrap_or(table.splits()))
            .await;
        let table = table.map_err(failed)?;
        let state = session.hangar().control().state();
        let mut shares = BTreeMap::<Vec<&str>, Vec<PinnedFile>>::new();
        let first_column = schema.fields().first().map_or("", |field| field.name());
        for split in table.splits().iter().filter(|it| !it.is_placeholder()) {
            let files = shares.entry(holders(
                session.hangar(),
                &state,
                &self.table,
                split,
                first_column,
            ));
            pin(files.or_default(), split);
        }
        let mut parts = Vec::new();
        for (addresses, files) in &shares {
            for files in files.chunks(FILES_PER_TICKET) {
                let locations = addresses.iter().map(|url| flight_location(url));
                parts.push((self.scan(files.to_vec())?, locations.collect()));
            }
        }
        if parts.is_empty() {
            parts.push((self.scan(Vec::new())?, Vec::new()));
        }
        let all_rows = table
            .splits()
            .iter()
            .map(|split| split.live_rows() as u64)
            .sum();
        Ok(ScanPlan {
            schema,
            rows: self.filter.is_none().then_some(all_rows),
            parts,
        })
    }

    pub(super) fn scan(&self, files: Vec<PinnedFile>) -> Result<Scan, Status> {
        let request = Bytes::from(serde_json::to_vec(self).map_err(internal)?);
        Ok(Scan { request, files })
    }

    async fn schema_of(
        &self,
        session: &Session,
        table: Arc<HangarTable>,
    ) -> Result<Schema, Status> {
        let schema = session.scan_schema(&self.request(table)).await;
        Ok(table_schema(&*schema.map_err(failed)?))
    }

    fn request(&self, table: Arc<HangarTable>) -> ScanRequest {
        let mut request = ScanRequest::new(&self.table).with_pinned(table);
        request.columns.clone_from(&self.columns);
        request.filter.clone_from(&self.filter);
        request
    }
}

/// The addresses of a split's live holders, best first. None stands for the node that was asked,
/// which a lone node relies on: the address that the client used is sure to reach it.
fn holders<'a>(
    hangar: &Hangar,
    state: &'a ClusterState,
    table: &str,
    split: &Split,
    column: &str,
) -> Vec<&'a str> {
    if state.nodes.len() < 2 {
        return Vec::new();
    }
    let (file, row_group) = (split.file(), split.row_group());
    let planned = state
        .plan
        .holders(table, &file.url, &file.version, row_group);
    let serving = |id: &NodeId| state.nodes.get(id).filter(|node| !node.address.is_empty());
    let mut nodes: Vec<_> = planned.iter().filter_map(|it| serving(&it.node)).collect();
    if let (true, Some(directory)) = (nodes.is_empty(), hangar.directory()) {
        // Some node may have kept the split when a query read it.
        let heard = directory.holders(&file.url, &file.version, row_group, column);
        nodes.extend(heard.iter().find_map(|peer| serving(&peer.id)));
    }
    // Replicas take turns at being first, so that they share the load.
    let turn = text_hash(&file.url).wrapping_add(row_group.into());
    let first = turn.checked_rem(nodes.len() as u64).unwrap_or(0);
    nodes.rotate_left(first as usize);
    nodes.sort_by_key(|node| node.status);
    nodes.iter().map(|node| node.address.as_str()).collect()
}

fn pin(files: &mut Vec<PinnedFile>, split: &Split) {
    let url_hash = text_hash(&split.file().url);
    match files.last_mut() {
        Some(last) if last.url_hash == url_hash => last.row_groups.push(split.row_group()),
        _ => files.push(PinnedFile {
            url_hash,
            version_hash: version_hash(split),
            row_groups: vec![split.row_group()],
        }),
    }
}

/// Changes with the split's file, and with which of that file's rows are deleted.
fn version_hash(split: &Split) -> u64 {
    let file = split.file();
    text_hash(&file.version).wrapping_add(file.size) ^ split.mask_fingerprint() as u64
}

/// Starts the read that a ticket describes, on exactly the file versions that it pins.
pub(super) async fn redeem(
    session: &Session,
    scan: &Scan,
    advertised: u64,
) -> Result<(Schema, Rows), Status> {
    let command: TableCommand = serde_json::from_slice(&scan.request)
        .map_err(|error| invalid(format!("the ticket is damaged: {error}")))?;
    let resolve = async |table: Arc<HangarTable>| {
        let urls: HashSet<_> = scan.files.iter().map(|file| file.url_hash).collect();
        let is_wanted =
            |it: &&Split| it.is_placeholder() && urls.contains(&text_hash(&it.file().url));
        let wanted: Vec<_> = table.splits().iter().filter(is_wanted).cloned().collect();
        let table = table.opened(&wanted).await.map_err(failed)?;
        let part = Arc::new(table.only(pinned_splits(&table, &scan.files)?));
        let schema = command.schema_of(session, Arc::clone(&part)).await?;
        if schema_hash(&schema) != advertised {
            return Err(outdated(format!(
                "the schema of {:?} has changed",
                command.table
            )));
        }
        Ok((schema, part))
    };
    let listed = session.outline(&command.table).await.map_err(failed)?;
    let (schema, part) = match resolve(listed).await {
        Ok(resolved) => resolved,
        // This node's listing may be older than that of the node which issued the ticket.
        Err(_) => {
            let fresh = session
                .hangar()
                .outline(&command.table, Duration::ZERO)
                .await;
            resolve(fresh.map_err(failed)?).await?
        }
    };
    let rows = session.scan(&command.request(part)).await;
    Ok((schema, rows.map_err(failed)?))
}

fn pinned_splits(table: &HangarTable, files: &[PinnedFile]) -> Result<Vec<Split>, Status> {
    let mut wanted = HashMap::<u64, (u64, BTreeSet<u32>)>::new();
    for file in files {
        let entry = wanted.entry(file.url_hash);
        let (_, row_groups) = entry.or_insert((file.version_hash, BTreeSet::new()));
        row_groups.extend(&file.row_groups);
    }
    let mut splits = Vec::new();
    for split in table.splits() {
        let file = split.file();
        let Some((version, row_groups)) = wanted.get_mut(&text_hash(&file.url)) else {
            continue;
        };
        if *version != version_hash(split) {
            return Err(outdated(format!("{} has changed", file.url)));
        }
        if row_groups.remove(&split.row_group()) {
            splits.push(split.clone());
        }
    }
    if wanted.values().any(|(_, left)| !left.is_empty()) {
        return Err(outdated(format!("a file of {:?} has gone", table.name())));
    }
    Ok(splits)
}

pub(super) fn outdated(cause: impl std::fmt::Display) -> Status {
    let advice = "since the ticket was issued; call GetFlightInfo again";
    status(Code::Aborted, format_args!("{cause} {advice}"))
}
