//! A hash of all that decides a table's rows. Results are kept under it.

use std::hash::Hash;

use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use xxhash_rust::xxh3::Xxh3Default;

use crate::formats::seam::contents::Contents;
use crate::formats::seam::mask::Mask;

pub(super) fn fingerprint(contents: &Contents) -> Result<u128, ArrowError> {
    let mut hash = Xxh3Default::new();
    contents.stored.hash(&mut hash);
    contents.keyed.iter().for_each(|it| it.hash(&mut hash));
    contents
        .partition_places
        .iter()
        .for_each(|it| it.hash(&mut hash));
    Vec::from_iter(contents.conflicts.keys()).hash(&mut hash);
    contents.files.len().hash(&mut hash);
    for file in &contents.files {
        if let Some(logged) = &file.logged {
            logged.identity().hash(&mut hash);
            continue;
        }
        // The reference includes how the file is decoded.
        file.data.file_ref().hash(&mut hash);
        file.fault.is_some().hash(&mut hash);
        file.mask.as_ref().map(Mask::fingerprint).hash(&mut hash);
    }
    for (field, values) in &contents.partitions {
        field.hash(&mut hash);
        let texts = ArrayFormatter::try_new(values.as_ref(), &FormatOptions::new())?;
        for file in 0..values.len() {
            (values.is_valid(file), texts.value(file).try_to_string()?).hash(&mut hash);
        }
    }
    Ok(hash.digest128())
}
