//! Which columns and files of a table are worth caching.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The layout of each table, by name.
pub type Layouts = BTreeMap<String, Layout>;

/// Who asked for a rule. Explicit rules are served first, whatever the priorities.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "snake_case")]
pub enum RuleSource {
    /// A `CACHE` statement or a layout file.
    #[default]
    Explicit,
    /// The optimizer.
    Heat,
}

/// Orders what is served first before what is served later.
pub(crate) type Rank = (RuleSource, Reverse<i32>);

/// Asks for some columns of some splits. The default asks for one copy of everything.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Rule {
    /// Top-level columns; `None` is all of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub columns: Option<Vec<String>>,
    /// Globs, matched against the end of each file's URL; `None` is every file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub files: Option<Vec<String>>,
    /// A SQL condition, resolved through [`TableSizes::filters`](crate::TableSizes::filters).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub filter: Option<String>,
    /// Takes only so many row groups from the start of each file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_row_groups: Option<u32>,
    /// Higher is served first.
    pub priority: i32,
    /// How many nodes hold each split.
    pub replicas: u32,
    /// Who asked.
    pub source: RuleSource,
}

impl Default for Rule {
    fn default() -> Self {
        Self {
            columns: None,
            files: None,
            filter: None,
            max_row_groups: None,
            priority: 0,
            replicas: 1,
            source: RuleSource::Explicit,
        }
    }
}

impl Rule {
    /// Narrows the rule to these columns.
    #[must_use]
    pub fn with_columns(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.columns = Some(columns.into_iter().map(Into::into).collect());
        self
    }

    /// Narrows the rule to the files that match these globs.
    #[must_use]
    pub fn with_files(mut self, globs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.files = Some(globs.into_iter().map(Into::into).collect());
        self
    }

    /// Narrows the rule to the splits that can match a SQL condition.
    #[must_use]
    pub fn with_filter(mut self, filter: impl Into<String>) -> Self {
        self.filter = Some(filter.into());
        self
    }

    /// Sets the priority.
    #[must_use]
    pub fn with_priority(mut self, priority: i32) -> Self {
        self.priority = priority;
        self
    }

    /// Sets the number of holders.
    #[must_use]
    pub fn with_replicas(mut self, replicas: u32) -> Self {
        self.replicas = replicas;
        self
    }

    /// Sets who asked.
    #[must_use]
    pub fn with_source(mut self, source: RuleSource) -> Self {
        self.source = source;
        self
    }

    pub(crate) fn rank(&self) -> Rank {
        (self.source, Reverse(self.priority))
    }

    fn same_chunks(&self, other: &Self) -> bool {
        let sorted = |names: &Option<Vec<String>>| {
            names
                .clone()
                .map(|names| names.into_iter().collect::<std::collections::BTreeSet<_>>())
        };
        sorted(&self.columns) == sorted(&other.columns)
            && sorted(&self.files) == sorted(&other.files)
            && (&self.filter, self.max_row_groups) == (&other.filter, other.max_row_groups)
    }
}

/// The rules of one table. A chunk that several rules name takes the highest priority and the
/// most replicas among them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Layout {
    /// The rules; their order does not matter.
    pub rules: Vec<Rule>,
}

impl Layout {
    /// Adds a rule. It replaces one from the same source for the same chunks, so repeating a
    /// `CACHE` statement changes its options and does not grow the layout.
    pub fn add(&mut self, rule: Rule) {
        match self
            .rules
            .iter_mut()
            .find(|old| old.source == rule.source && old.same_chunks(&rule))
        {
            Some(old) => *old = rule,
            None => self.rules.push(rule),
        }
    }

    /// Whether nothing is asked for.
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// The SQL conditions that the rules use.
    pub fn filters(&self) -> impl Iterator<Item = &str> {
        self.rules.iter().filter_map(|rule| rule.filter.as_deref())
    }
}

impl From<Vec<Rule>> for Layout {
    fn from(rules: Vec<Rule>) -> Self {
        Self { rules }
    }
}
