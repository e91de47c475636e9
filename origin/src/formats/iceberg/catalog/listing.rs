//! The namespaces and tables of a catalog, for browsing. No query depends on them.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::RwLock;
use serde::Deserialize;

use super::client::{Client, escaped, parse};
use super::names::{CatalogTable, namespace_name};
use crate::error::{OriginError, Result};

const PARALLEL_REQUESTS: usize = 8;
const MAX_PAGES: usize = 10_000;
const MAX_NAMESPACES: usize = 100_000;
const MAX_DEPTH: usize = 16;

#[derive(Default)]
pub(super) struct Listing {
    /// The tables of each namespace.
    pub known: RwLock<BTreeMap<String, BTreeSet<String>>>,
}

/// A page of either kind of list.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Page {
    namespaces: Option<Vec<Vec<String>>>,
    identifiers: Option<Vec<Identifier>>,
    next_page_token: Option<String>,
}

#[derive(Deserialize)]
struct Identifier {
    name: String,
}

impl Listing {
    pub async fn refresh(&self, client: &Client) -> Result<()> {
        let mut all = BTreeMap::new();
        let mut level = names(client, "namespaces?").await?;
        for _ in 0..MAX_DEPTH {
            // A catalog with no nested namespaces may answer with the top ones again.
            level.retain(|namespace| !all.contains_key(namespace));
            if all.len() + level.len() > MAX_NAMESPACES {
                let reason = format!("it has over {MAX_NAMESPACES} namespaces");
                return Err(OriginError::unavailable(&client.name, reason));
            }
            let mut visits = Vec::new();
            for namespace in std::mem::take(&mut level) {
                visits.push(async move {
                    let path = format!("namespaces?parent={}&", client.spell(&namespace).await?);
                    let children = unless_refused(names(client, &path).await)?;
                    let tables = unless_refused(tables(client, &namespace).await)?;
                    Ok::<_, OriginError>((namespace, children, tables))
                });
            }
            let mut visits = stream::iter(visits).buffer_unordered(PARALLEL_REQUESTS);
            while let Some((namespace, children, tables)) = visits.try_next().await? {
                all.insert(namespace, tables);
                level.extend(children);
            }
        }
        *self.known.write() = all;
        Ok(())
    }

    pub async fn refresh_one(&self, client: &Client, namespace: &str) -> Result<()> {
        let tables = tables(client, namespace).await?;
        self.known.write().insert(namespace.to_owned(), tables);
        Ok(())
    }

    /// Records what loading a table has shown.
    pub fn note(&self, name: &CatalogTable, exists: bool) {
        let mut known = self.known.write();
        if exists {
            let tables = known.entry(name.namespace.clone()).or_default();
            tables.insert(name.table.clone());
        } else if let Some(tables) = known.get_mut(&name.namespace) {
            tables.remove(&name.table);
        }
    }
}

/// A namespace that is gone, or closed to this client, hides no other.
fn unless_refused(names: Result<BTreeSet<String>>) -> Result<BTreeSet<String>> {
    match names {
        Err(error @ OriginError::Unavailable { .. }) => Err(error),
        names => Ok(names.unwrap_or_default()),
    }
}

async fn tables(client: &Client, namespace: &str) -> Result<BTreeSet<String>> {
    let path = format!("namespaces/{}/tables?", client.spell(namespace).await?);
    names(client, &path).await
}

/// The names on all the pages of a list. `path` is ready for one more parameter.
async fn names(client: &Client, path: &str) -> Result<BTreeSet<String>> {
    let subject = format!("the catalog {}", client.name);
    let size = client.config().await?.get("rest-page-size");
    let size = size.map_or(String::new(), |it| format!("&pageSize={}", escaped(it)));
    // An empty token asks for the first page.
    let (mut names, mut token, mut seen) = (BTreeSet::new(), String::new(), HashSet::new());
    while seen.len() < MAX_PAGES && seen.insert(token.clone()) {
        let path = format!("{path}pageToken={}{size}", escaped(&token));
        let page: Page = parse(&subject, &client.get(&subject, &path, None).await?.body)?;
        names.extend((page.namespaces.iter().flatten()).map(|it| namespace_name(it)));
        names.extend(page.identifiers.into_iter().flatten().map(|it| it.name));
        token = page.next_page_token.unwrap_or_default();
        if token.is_empty() {
            return Ok(names);
        }
    }
    Err(OriginError::unavailable(&subject, "its pages do not end"))
}
