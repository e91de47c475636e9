//! Recognises Delta Lake, Iceberg and Hudi tables by the folders that hold their logs.

use std::path::Path;

use futures::future::join_all;

use crate::error::Result;
use crate::stores::access::{Stores, blocking};
use crate::stores::place::Place;
use crate::stores::remote::Remote;

const LOGS: [(&str, &str); 3] = [
    ("_delta_log", "Delta Lake"),
    (".hoodie", "Hudi"),
    ("metadata", "Iceberg"),
];

/// The format that keeps a file called `name` in a folder called `folder`.
pub(super) fn of_entry(folder: &str, name: &str) -> Option<&'static str> {
    let (_, format) = LOGS.iter().find(|(log, _)| *log == folder)?;
    // Manifests sort before `v1.metadata.json`, and may fill the one page that is looked at.
    let is_log = folder != "metadata"
        || name.contains(".metadata.json")
        || name == "version-hint.text"
        || name.ends_with("-m0.avro");
    is_log.then_some(*format)
}

/// The format whose log is the local folder `path`.
pub(super) fn of_local_folder(path: &Path, name: &str) -> Option<&'static str> {
    LOGS.iter().find(|(log, _)| *log == name)?;
    let mut entries = path.read_dir().ok()?.flatten();
    entries.find_map(|entry| of_entry(name, &entry.file_name().to_string_lossy()))
}

/// The folders that would be the table's root if `folder` were one of its partitions or its `data`.
fn possible_roots(folder: &Path) -> impl Iterator<Item = &Path> {
    let is_inner = |path: &&Path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name == "data" || name.contains('=')
    };
    folder
        .ancestors()
        .take_while(is_inner)
        .filter_map(Path::parent)
}

pub(super) fn enclosing_local(folder: &Path) -> Option<&'static str> {
    possible_roots(folder).find_map(|root| {
        LOGS.iter()
            .find_map(|(log, _)| of_local_folder(&root.join(log), log))
    })
}

/// A folder that cannot be listed is passed over: a client may have rights to its own prefix alone.
pub(super) async fn enclosing_remote(remote: &Remote<'_>, key: &str) -> Option<&'static str> {
    let mut probes = Vec::new();
    for root in possible_roots(Path::new(key)) {
        for (log, _) in LOGS {
            probes.push(probe(
                remote,
                root.join(log).to_string_lossy().into_owned(),
                log,
            ));
        }
    }
    join_all(probes).await.into_iter().flatten().next()
}

async fn probe(remote: &Remote<'_>, folder: String, log: &'static str) -> Option<&'static str> {
    const ONE_PAGE: usize = 1000;
    let objects = remote.list(&folder, ONE_PAGE).await.ok()?;
    objects
        .iter()
        .find_map(|object| of_entry(log, object.location.filename()?))
}

/// Whether the log of a table in `format` is directly in `folder`.
pub(crate) async fn holds_log(stores: &Stores, folder: &Place, format: &str) -> Result<bool> {
    let Some(&(log, _)) = LOGS.iter().find(|(_, title)| *title == format) else {
        return Ok(false);
    };
    let found = match folder {
        Place::Local(path) => {
            let path = path.join(log);
            blocking(&folder.url(), move || Ok(of_local_folder(&path, log))).await?
        }
        Place::Remote { root, key } => {
            let folder = format!("{key}/{log}");
            probe(&stores.remote(root, &folder)?, folder.clone(), log).await
        }
    };
    Ok(found.is_some())
}
