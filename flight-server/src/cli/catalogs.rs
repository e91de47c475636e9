//! `--catalog`.

use anyhow::{Context, Result};
use hangar_origin::Origins;
use hangar_origin::seam::Catalog;

/// Origins with these catalogs, each `NAME=URL`. A mistaken one may hold a secret, so it is not
/// left to the parser of flags, whose errors repeat the value.
pub(super) fn origins(catalogs: &[String]) -> Result<Origins> {
    let origins = Origins::new();
    for text in catalogs {
        let pair = text.split_once('=');
        let (name, url) =
            pair.context("write --catalog NAME=URL, as in lake=https://host/iceberg")?;
        let catalog = Catalog::new(name.trim(), url.trim(), &|name| std::env::var(name).ok());
        origins.add_catalog(catalog.context("--catalog")?)?;
    }
    Ok(origins)
}
