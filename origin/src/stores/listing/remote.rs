//! Lists an object, a prefix or a glob in an object store.

use object_store::ObjectMeta;

use super::found::{Kind, Listed, Listing};
use super::logs;
use super::select::{Selector, literal_prefix};
use crate::error::{OriginError, Result};
use crate::stores::odd_keys::unmarked;
use crate::stores::remote::Remote;
use crate::stores::version::FileRef;

/// A listing is held in memory, and a mistyped prefix can be a whole bucket.
const MAX_OBJECTS: usize = 5_000_000;
const FILE_EXTENSIONS: [&str; 8] = [
    "parquet", "csv", "tsv", "json", "jsonl", "ndjson", "gz", "zst",
];

/// A key may be an object or a prefix. The likelier is asked for first, so that most
/// listings take one round trip.
pub(super) async fn list(remote: &Remote<'_>, key: &str, is_folder: bool) -> Result<Listing> {
    if is_folder || key.is_empty() || key.contains('*') {
        return list_prefix(remote, key).await;
    }
    let has_files =
        |listing: &Result<Listing>| listing.as_ref().is_ok_and(|it| !it.files.is_empty());
    let extension = key.rsplit_once('.').map_or("", |(_, extension)| extension);
    let looks_like_file = FILE_EXTENSIONS
        .iter()
        .any(|it| extension.eq_ignore_ascii_case(it))
        && !key.contains(['?', '[']);
    if looks_like_file || remote.is_web_server() {
        let object = list_object(remote, key).await;
        if !matches!(
            object,
            Err(OriginError::NotFound { .. } | OriginError::Denied { .. })
        ) {
            return object;
        }
        match list_prefix(remote, key).await {
            Err(OriginError::Denied { .. } | OriginError::NotFound { .. }) => object,
            // Most web servers cannot list.
            Err(OriginError::InvalidLocation { .. } | OriginError::Unavailable { .. })
                if remote.is_web_server() =>
            {
                object
            }
            prefix => prefix,
        }
    } else {
        let prefix = list_prefix(remote, key).await;
        if has_files(&prefix) || !matches!(prefix, Ok(_) | Err(OriginError::Denied { .. })) {
            return prefix;
        }
        match list_object(remote, key).await {
            Err(OriginError::Denied { .. } | OriginError::NotFound { .. }) => prefix,
            object => object,
        }
    }
}

async fn list_object(remote: &Remote<'_>, key: &str) -> Result<Listing> {
    let object = remote.head(key).await?;
    let url = remote.url(key);
    // An empty object marks a folder.
    if object.size == 0 {
        return Err(OriginError::NotFound { url });
    }
    let relative = object.location.filename().unwrap_or_default().to_owned();
    let files = vec![Listed {
        file: FileRef::remote(url, &object),
        relative,
    }];
    Ok(Listing {
        kind: Kind::File,
        base: remote.place(key),
        files,
    })
}

async fn list_prefix(remote: &Remote<'_>, key: &str) -> Result<Listing> {
    let objects = remote.list(literal_prefix(key), MAX_OBJECTS).await?;
    if objects.len() == MAX_OBJECTS {
        let reason = format!("it holds {MAX_OBJECTS} objects or more");
        return Err(OriginError::unavailable(&remote.url(key), reason));
    }
    let base = literal_base(key, &objects);
    let pattern = below(key, base).unwrap_or_default();
    let selector = Selector::new(pattern.split_terminator('/').map(String::from).collect());
    let mut files = Vec::new();
    for object in &objects {
        let found = unmarked(object.location.as_ref());
        let Some(relative) = below(&found, base) else {
            continue;
        };
        let names: Vec<&str> = relative.split('/').collect();
        for (depth, pair) in names.windows(2).enumerate() {
            if let Some(format) = logs::of_entry(pair[0], pair[1])
                && selector.enters(&names[..depth])
            {
                return Err(OriginError::TableFormat {
                    location: remote.url(key),
                    format,
                });
            }
        }
        if object.size > 0 && selector.selects(&names) {
            let file = FileRef::remote(remote.url(&found), object);
            files.push(Listed {
                file,
                relative: relative.into(),
            });
        }
    }
    let kind = if pattern.is_empty() {
        Kind::Folder
    } else {
        Kind::Glob
    };
    if kind == Kind::Glob
        && let Some(exact) = files.iter().find(|file| file.relative == pattern)
    {
        return Ok(Listing {
            kind: Kind::File,
            base: remote.place(key),
            files: vec![exact.clone()],
        });
    }
    Ok(Listing {
        kind,
        base: remote.place(base),
        files,
    })
}

/// The longest part of `key` that is a folder as written, brackets and all.
fn literal_base<'a>(key: &'a str, objects: &[ObjectMeta]) -> &'a str {
    let shortest = literal_prefix(key);
    let mut base = key;
    while base.len() > shortest.len()
        && !objects
            .iter()
            .any(|it| below(it.location.as_ref(), base).is_some())
    {
        base = base.rsplit_once('/').map_or("", |(parent, _)| parent);
    }
    base
}

fn below<'a>(key: &'a str, folder: &str) -> Option<&'a str> {
    match folder {
        "" => Some(key),
        _ => key.strip_prefix(folder)?.strip_prefix('/'),
    }
}
