//! Globs that choose files by the end of their URL.

use std::collections::{HashMap, HashSet};

use glob::{MatchOptions, Pattern};
use percent_encoding::percent_decode_str;

use super::table::TableSizes;

/// The glob for every file.
pub(crate) const EVERY_FILE: &str = "**";

const WITHIN_FOLDERS: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: false,
};

/// Finds a table's files by glob. Plain names and URLs, of which heat makes thousands, cost one
/// lookup each.
pub(crate) struct FileIndex<'a> {
    table: &'a TableSizes,
    by_name: HashMap<String, Vec<usize>>,
}

impl TableSizes {
    /// The URLs of the files that a rule with these globs covers.
    #[doc(hidden)] // for hangar-server
    pub fn urls_matching(&self, globs: &[String]) -> HashSet<&str> {
        let index = FileIndex::new(self);
        let files = globs.iter().flat_map(|glob| index.matching(glob));
        files.map(|at| &*self.files[at].url).collect()
    }
}

impl<'a> FileIndex<'a> {
    pub(crate) fn new(table: &'a TableSizes) -> Self {
        let mut by_name: HashMap<String, Vec<usize>> = HashMap::new();
        for (at, file) in table.files.iter().enumerate() {
            by_name.entry(decoded(&file.url)).or_default().push(at);
        }
        Self { table, by_name }
    }

    /// The positions of the files that match. A malformed glob matches only its own text.
    pub(crate) fn matching(&self, glob: &str) -> Vec<usize> {
        let files = 0..self.table.files.len();
        if glob == EVERY_FILE {
            return files.collect();
        }
        if let Some(found) = self.by_name.get(&decoded(glob)) {
            return found.clone();
        }
        // A whole URL that is not listed is a file that has gone: no need to search for it.
        if is_whole_url(glob) {
            return Vec::new();
        }
        let Ok(pattern) = Pattern::new(glob.strip_prefix("./").unwrap_or(glob)) else {
            return Vec::new();
        };
        let matches = |url: &str| endings(url).any(|end| pattern.matches_with(end, WITHIN_FOLDERS));
        files
            .filter(|&at| {
                let url = &self.table.files[at].url;
                matches(url) || (url.contains('%') && matches(&decoded(url)))
            })
            .collect()
    }

    /// Says why a typed glob is of no use. A `recorded` URL may name a file that has since gone.
    pub(crate) fn check(&self, glob: &str, recorded: bool) -> Result<(), String> {
        let Some(file) = self.table.files.first() else {
            return Ok(());
        };
        if (recorded && is_whole_url(glob)) || !self.matching(glob).is_empty() {
            return Ok(());
        }
        Err(match Pattern::new(glob) {
            Ok(_) => format!(
                "{glob:?} matches no file; one of the files is {:?}",
                file.url
            ),
            Err(error) => format!("{glob:?} is not a glob: {}", error.msg),
        })
    }
}

fn is_whole_url(glob: &str) -> bool {
    (glob.contains("://") || glob.starts_with('/')) && !glob.contains(['*', '?', '['])
}

fn decoded(url: &str) -> String {
    percent_decode_str(url).decode_utf8_lossy().into_owned()
}

/// The URL, and each part of it that follows a slash.
fn endings(url: &str) -> impl Iterator<Item = &str> {
    std::iter::once(url).chain(url.match_indices('/').map(|(at, _)| &url[at + 1..]))
}
