//! What the names of files say about their format.

use futures::{StreamExt, stream};

use super::settings::{CSV, JSON};
use super::stream::encoding::begins_like_parquet;
use crate::error::{OriginError, Result};
use crate::stores::access::Stores;
use crate::stores::counters::Purpose;
use crate::stores::listing::found::{Kind, Listed, Listing};
use crate::stores::version::FileRef;

const PARALLEL_PROBES: usize = 32;
const PARQUET: [&str; 3] = ["parquet", "parq", "pq"];
const NOTES: [&str; 3] = ["readme", "license", "manifest"];

/// The file's name in lower case, less any extension of compression: its stem and its extension.
fn parts(path: &str) -> (String, Option<String>) {
    let name = path.rsplit('/').next().unwrap_or_default().to_lowercase();
    let packed = [".gz", ".gzip", ".zst", ".zstd"]
        .iter()
        .find_map(|it| name.strip_suffix(it));
    match packed.unwrap_or(&name).rsplit_once('.') {
        Some((stem, extension)) => (stem.into(), Some(extension.into())),
        None => (packed.unwrap_or(&name).into(), None),
    }
}

fn format_of(listed: &Listed) -> Option<&'static str> {
    match parts(&listed.relative).1?.as_str() {
        "csv" | "tsv" => Some(CSV),
        "json" | "jsonl" | "ndjson" => Some(JSON),
        _ => None,
    }
}

/// The text format that the extensions in `listing` show, unless some file is Parquet.
pub(crate) async fn detect(stores: &Stores, listing: &Listing) -> Result<Option<&'static str>> {
    let mut formats = listing.files.iter().filter_map(format_of);
    let is_named_parquet = |it: &Listed| {
        parts(&it.relative)
            .1
            .is_some_and(|it| PARQUET.contains(&it.as_str()))
    };
    let Some(first) = formats
        .next()
        .filter(|_| !listing.files.iter().any(is_named_parquet))
    else {
        return Ok(None);
    };
    let probes = Vec::from_iter(listing.files.iter().map(|it| is_parquet(stores, &it.file)));
    let mut probes = stream::iter(probes).buffer_unordered(PARALLEL_PROBES);
    while let Some(is_parquet) = probes.next().await {
        if is_parquet? {
            return Ok(None);
        }
    }
    if formats.any(|other| other != first) {
        let reason = "it has both CSV and JSON files; choose with a glob, or with STORED AS";
        return Err(OriginError::invalid_text(&listing.base.url(), reason));
    }
    Ok(Some(first))
}

async fn is_parquet(stores: &Stores, file: &FileRef) -> Result<bool> {
    let start = 0..file.size.min(5);
    match stores.read(file, &[start], Purpose::Footer).await {
        Ok((start, _)) => Ok(begins_like_parquet(&start[0])),
        // Parquet is not appended to.
        Err(OriginError::Changed { .. }) => Ok(false),
        Err(error) if error.is_out_of_reach() => Ok(false),
        Err(error) => Err(error),
    }
}

/// The files of `listing` that hold rows of a table in `format`: those with its extension, with
/// none as Hive writes them, or with one that the `location` itself ends in, as `*.txt` does.
pub(super) fn data_files<'a>(
    listing: &'a Listing,
    location: &str,
    format: &str,
) -> Vec<&'a Listed> {
    let (_, named) = parts(location);
    let is_data = |listed: &&Listed| match parts(&listed.relative) {
        _ if listing.kind == Kind::File || format_of(listed) == Some(format) => true,
        (stem, None) => !NOTES.contains(&stem.as_str()),
        (_, extension) => listing.kind == Kind::Glob && extension == named,
    };
    listing.files.iter().filter(is_data).collect()
}
