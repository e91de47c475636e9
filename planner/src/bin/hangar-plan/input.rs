//! Reads files and footers, and names the source in every failure.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use hangar_origin::seam::TableOptions;
use hangar_origin::{Location, Origins};
use hangar_planner::{Node, PlanError, TableSizes, check_zones, parse_manifest, parse_nodes};

use crate::Result;
use crate::args::{Allocate, Tables};

/// A plan of several million splits is smaller than this.
const MAX_FILE_BYTES: u64 = 2 << 30;

pub fn read<T>(
    path: &Path,
    parse: impl FnOnce(&[u8]) -> std::result::Result<T, PlanError>,
) -> Result<T> {
    let mut bytes = Vec::new();
    let length =
        File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes));
    match length {
        Ok(length) if length as u64 == MAX_FILE_BYTES => {
            Err("the file is 2 GiB or more".to_owned())
        }
        Ok(_) => parse(&bytes).map_err(|error| error.to_string()),
        Err(error) => Err(error.to_string()),
    }
    .map_err(|problem| format!("{}: {problem}", path.display()))
}

pub fn tables(args: &Tables) -> Result<Vec<TableSizes>> {
    let mut tables = args
        .manifest
        .as_ref()
        .map_or(Ok(Vec::new()), |path| read(path, parse_manifest))?;
    let runtime =
        tokio::runtime::Runtime::new().map_err(|error| format!("cannot start threads: {error}"))?;
    let origins = Origins::new();
    for (name, location) in &args.table {
        if tables.iter().any(|table| *table.name == **name) {
            return Err(format!("--table: {name:?} is repeated"));
        }
        let snapshot = runtime
            .block_on(async {
                let (location, mut options) = (Location::parse(location)?, TableOptions::default());
                options.format = origins.text_format(&location).await?.map(String::from);
                let listed = origins
                    .snapshot_with(&location, &options, Duration::ZERO)
                    .await?;
                origins
                    .open_files(&listed, 0..listed.table_files().len())
                    .await
            })
            .map_err(|error| format!("--table {name}: {error}"))?;
        if !snapshot.is_versioned() {
            eprintln!(
                "warning: --table {name:?}: files with no ETag or time cannot be cached, and are skipped"
            );
        }
        tables.push(TableSizes::from_snapshot(name.as_str(), &snapshot));
    }
    if tables.is_empty() {
        return Err("there are no tables; give --table NAME=LOCATION or --manifest FILE".into());
    }
    Ok(tables)
}

pub fn nodes(args: &Allocate) -> Result<Vec<Node>> {
    let mut nodes = args
        .nodes
        .as_ref()
        .map_or(Ok(Vec::new()), |path| read(path, parse_nodes))?;
    for node in &args.node {
        if nodes.iter().any(|known| known.id == node.id) {
            return Err(format!("--node: {:?} is repeated", node.id.as_str()));
        }
        nodes.push(node.clone());
    }
    check_zones(&nodes).map_err(|error| format!("--node: {error}"))?;
    match (nodes.len(), args.replicas) {
        (0, _) => Err("there are no nodes; give --node ID=SIZE or --nodes FILE".into()),
        (count, replicas) if replicas as usize > count => Err(format!(
            "--replicas: {replicas} replicas need {replicas} nodes, not {count}"
        )),
        _ => Ok(nodes),
    }
}
