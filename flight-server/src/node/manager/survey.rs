//! Opens tables for the builders, and removes the chunks that their files have outlived.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use arrow::datatypes::DataType;
use hangar_datafusion::{Hangar, HangarTable};
use hangar_origin::seam::shown_name;
use hangar_store::{ChunkInfo, Class, Store};
use tokio::task::{AbortHandle, JoinSet};

use super::fate::ColumnTypes;
use crate::node::blocking;

#[derive(Clone)]
pub(super) struct Opened {
    pub table: Arc<HangarTable>,
    pub types: ColumnTypes,
    /// The type of each column, by the name that its chunks have.
    keyed: Arc<HashMap<String, DataType>>,
    /// A chunk made since may be of a file that is newer than the listing.
    listed_after: Option<SystemTime>,
}

impl Opened {
    fn new(table: Arc<HangarTable>, listed_after: Option<SystemTime>) -> Self {
        let snapshot = table.snapshot();
        let keyed = snapshot.keyed_fields().iter();
        let types = keyed
            .clone()
            .map(|it| (shown_name(it).to_owned(), Arc::clone(it)));
        let keyed = keyed.map(|it| (it.name().clone(), it.data_type().clone()));
        Self {
            types: Arc::new(types.collect()),
            keyed: Arc::new(keyed.collect()),
            listed_after,
            table,
        }
    }

    /// Whether no scan can use this chunk of the table again. A planned one goes when the plan
    /// lets it go.
    fn has_outlived(&self, chunk: &ChunkInfo) -> bool {
        let key = &chunk.key;
        chunk.class == Class::OnRead
            && Some(chunk.created) < self.listed_after
            && !(self
                .table
                .snapshot()
                .find_file(&key.file.url, &key.file.version)
                .is_some()
                && self.keyed.get(&*key.column) == Some(&key.data_type))
    }
}

/// Each table is listed in a task of its own, so that a slow origin holds up no other.
pub(super) struct Surveys {
    hangar: Hangar,
    store: Store,
    tasks: JoinSet<Result<Opened, String>>,
    under_way: HashMap<Arc<str>, AbortHandle>,
    pub opened: HashMap<Arc<str>, Opened>,
}

impl Surveys {
    pub fn new(hangar: &Hangar, store: &Store) -> Self {
        Self {
            hangar: hangar.clone(),
            store: store.clone(),
            tasks: JoinSet::new(),
            under_way: HashMap::new(),
            opened: HashMap::new(),
        }
    }

    pub fn is_under_way(&self, name: &str) -> bool {
        self.under_way.contains_key(name)
    }

    /// Lists a table now. What was known of it is not used until that ends.
    pub fn reopen(&mut self, name: &Arc<str>) {
        self.forget(name);
        self.refresh(name, Duration::ZERO);
    }

    /// Lists a table, unless that is under way or was done within `max_age`.
    pub fn refresh(&mut self, name: &Arc<str>, max_age: Duration) {
        if !self.is_under_way(name) {
            let (hangar, store) = (self.hangar.clone(), self.store.clone());
            let last = self.opened.get(name).cloned();
            let task = self
                .tasks
                .spawn(survey(hangar, store, name.clone(), max_age, last));
            self.under_way.insert(name.clone(), task);
        }
    }

    /// Removes the outlived chunks that were too young when their file's change was seen, or that
    /// a scan of the old version has kept since.
    pub async fn sweep(&self) {
        let (store, opened) = (self.store.clone(), self.opened.clone());
        let outlived = move |chunk: &ChunkInfo| {
            let table = opened.get(&chunk.table);
            table.is_some_and(|table| table.has_outlived(chunk))
        };
        blocking(move || store.remove(outlived)).await;
    }

    pub fn forget(&mut self, name: &str) {
        self.opened.remove(name);
        if let Some(task) = self.under_way.remove(name) {
            task.abort();
        }
    }

    /// Waits for a survey to end. It gives the table, and whether its column types are news.
    pub async fn finish_one(&mut self) -> (Arc<str>, Result<bool, String>) {
        loop {
            let (task, result) = match self.tasks.join_next_with_id().await {
                Some(Ok(ended)) => ended,
                Some(Err(error)) => (error.id(), Err(error.to_string())),
                None => std::future::pending().await,
            };
            let ended = self.under_way.extract_if(|_, it| it.id() == task).next();
            if let Some((name, _)) = ended {
                let news = result.map(|opened| {
                    let last = self.opened.insert(name.clone(), opened.clone());
                    last.is_none_or(|last| last.types != opened.types)
                });
                return (name, news);
            }
        }
    }
}

async fn survey(
    hangar: Hangar,
    store: Store,
    name: Arc<str>,
    max_age: Duration,
    last: Option<Opened>,
) -> Result<Opened, String> {
    let listed_after = SystemTime::now().checked_sub(max_age);
    let table = hangar
        .outline(&name, max_age)
        .await
        .map_err(|error| error.to_string())?;
    let fingerprint = table.snapshot().fingerprint();
    if let Some(last) = last.filter(|last| last.table.snapshot().fingerprint() == fingerprint) {
        return Ok(Opened {
            listed_after,
            ..last
        });
    }
    let sweep = blocking(move || {
        let opened = Opened::new(table, listed_after);
        store.remove(|chunk| chunk.table == name && opened.has_outlived(chunk));
        opened
    });
    Ok(sweep.await)
}
