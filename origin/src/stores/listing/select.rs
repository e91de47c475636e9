//! Which names under a folder are a table's data: globs, and the clutter that jobs leave.

use glob::Pattern;

const WILDCARDS: [char; 3] = ['*', '?', '['];

pub(crate) fn has_wildcard(name: &str) -> bool {
    name.contains(WILDCARDS)
}

/// The folders of `key` before its first wildcard, or all of it.
pub(crate) fn literal_prefix(key: &str) -> &str {
    match key.find(WILDCARDS) {
        Some(wildcard) => key[..wildcard]
            .rsplit_once('/')
            .map_or("", |(folders, _)| folders),
        None => key,
    }
}

fn is_hidden(name: &str, is_folder: bool) -> bool {
    // A partition column's name may begin with an underscore.
    let is_partition = is_folder && name.contains('=');
    name.starts_with('.')
        || (name.starts_with('_') && !is_partition)
        || (!is_folder && is_clutter(name))
}

/// Checksums, folder markers, and the uploads in progress of Hadoop and of `object_store`.
fn is_clutter(name: &str) -> bool {
    let is_staged =
        (name.rsplit_once(".parquet#")).is_some_and(|(_, number)| number.parse::<u64>().is_ok());
    is_staged
        || [".crc", "_$folder$", "._COPYING_"]
            .iter()
            .any(|end| name.ends_with(end))
}

struct Part {
    text: String,
    pattern: Option<Pattern>,
}

impl Part {
    fn is_any_depth(&self) -> bool {
        self.text == "**"
    }

    fn matches(&self, name: &str, hidden: bool) -> bool {
        let asks_for_hidden = self.text.starts_with(['.', '_']);
        let fits = self
            .pattern
            .as_ref()
            .is_some_and(|pattern| pattern.matches(name));
        self.text == name || (fits && (!hidden || asks_for_hidden))
    }
}

/// Matches paths a name at a time, so that a walk enters only the folders that can match.
/// Everything visible under a matching folder matches too.
pub(crate) struct Selector {
    parts: Vec<Part>,
}

/// For each way that the path so far can match, how many parts it has used.
pub(super) type Progress = Vec<usize>;

impl Selector {
    pub(crate) fn new(parts: Vec<String>) -> Self {
        let part = |text: String| Part {
            pattern: has_wildcard(&text)
                .then(|| Pattern::new(&text).ok())
                .flatten(),
            text,
        };
        Self {
            parts: parts.into_iter().map(part).collect(),
        }
    }

    pub(super) fn start(&self) -> Progress {
        self.skip_any_depth(vec![0])
    }

    /// Empty once nothing can match.
    pub(super) fn step(&self, progress: &Progress, name: &str, is_folder: bool) -> Progress {
        let hidden = is_hidden(name, is_folder);
        let advance = |&used: &usize| match self.parts.get(used) {
            Some(part) if !part.is_any_depth() => part.matches(name, hidden).then_some(used + 1),
            _ => (!hidden).then_some(used),
        };
        self.skip_any_depth(progress.iter().filter_map(advance).collect())
    }

    pub(super) fn is_complete(&self, progress: &Progress) -> bool {
        progress.contains(&self.parts.len())
    }

    /// Whether the file at the end of `names` is selected.
    pub(crate) fn selects(&self, names: &[impl AsRef<str>]) -> bool {
        let mut progress = self.start();
        for (index, name) in names.iter().enumerate() {
            progress = self.step(&progress, name.as_ref(), index + 1 < names.len());
        }
        self.is_complete(&progress)
    }

    /// Whether any file under the folder at `names` could be selected.
    pub(super) fn enters(&self, names: &[&str]) -> bool {
        !names
            .iter()
            .fold(self.start(), |progress, name| {
                self.step(&progress, name, true)
            })
            .is_empty()
    }

    /// `**` may also match no folder at all.
    fn skip_any_depth(&self, mut progress: Progress) -> Progress {
        for (index, part) in self.parts.iter().enumerate() {
            if part.is_any_depth() && progress.contains(&index) {
                progress.push(index + 1);
            }
        }
        progress.sort_unstable();
        progress.dedup();
        progress
    }
}
