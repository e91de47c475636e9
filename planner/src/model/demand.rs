//! Applies layouts to splits, giving the allocator's input.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::layout::{Layouts, Rank, Rule, RuleSource};
use super::patterns::FileIndex;
use super::plan::{Columns, SplitKey};
use super::table::{TableSizes, total};
use super::workload::Workload;

/// What the layouts want of one split.
#[derive(Clone, Debug, PartialEq)]
pub struct Demand {
    /// The table's name.
    pub table: Arc<str>,
    /// The file's URL.
    pub file: Arc<str>,
    /// The file's version.
    pub file_version: Arc<str>,
    /// The row group's position in the file.
    pub row_group: u32,
    /// How much scans read of it. Only the ratios between splits matter.
    pub heat: f64,
    /// Its wanted columns, grouped by how much they are wanted. No column is in two parts.
    pub parts: Vec<Part>,
}

impl Demand {
    pub(crate) fn split(&self) -> SplitKey<'_> {
        (&self.table, &self.file, &self.file_version, self.row_group)
    }
}

/// Columns of a split that are placed or left out together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// The columns.
    pub columns: Columns,
    /// Their size in the cache.
    pub bytes: u64,
    /// Higher is served first.
    pub priority: i32,
    /// How many nodes should hold them.
    pub replicas: u32,
    /// Who asked.
    pub source: RuleSource,
}

impl Part {
    pub(crate) fn rank(&self) -> Rank {
        (self.source, Reverse(self.priority))
    }
}

/// Lists what `layouts` want of `tables`, with the heat that `workload` gives each split.
///
/// Tables change under their layouts, so a name that matches nothing is passed over here.
/// [`parse_layouts`](crate::parse_layouts) reports such names.
pub fn demands(layouts: &Layouts, tables: &[TableSizes], workload: &Workload) -> Vec<Demand> {
    let mut demands = Vec::new();
    for table in tables {
        let Some(layout) = layouts.get(&*table.name) else {
            continue;
        };
        let index = FileIndex::new(table);
        let coverage = Coverage::new(table, &index, &layout.rules);
        let reads = workload.reads(table, &index);
        let mut column_sets: HashMap<Vec<usize>, Columns> = HashMap::new();
        for (at, file) in table.files.iter().enumerate() {
            let column_reads = reads.per_column(at);
            for (split, row_group) in file.splits.iter().zip(0..) {
                let mut groups: BTreeMap<(Rank, u32), Vec<usize>> = BTreeMap::new();
                let mut heat = 0.0;
                for (column, want) in coverage.wants(at, row_group).into_iter().enumerate() {
                    let bytes = split.cached_bytes(column);
                    if let Some(want) = want.filter(|_| bytes > 0) {
                        groups.entry(want).or_default().push(column);
                        heat += column_reads[column] * bytes as f64;
                    }
                }
                let parts = groups
                    .into_iter()
                    .map(|(((source, priority), replicas), columns)| {
                        let bytes = total(columns.iter().map(|&column| split.cached_bytes(column)));
                        let columns = column_sets.entry(columns).or_insert_with_key(|columns| {
                            let mut names: Vec<_> = columns
                                .iter()
                                .map(|&column| table.columns[column].clone())
                                .collect();
                            names.sort_unstable();
                            names.into()
                        });
                        Part {
                            columns: columns.clone(),
                            bytes,
                            priority: priority.0,
                            replicas,
                            source,
                        }
                    });
                let parts: Vec<Part> = parts.collect();
                if !parts.is_empty() {
                    demands.push(Demand {
                        table: table.name.clone(),
                        file: file.url.clone(),
                        file_version: file.version.clone(),
                        row_group,
                        heat,
                        parts,
                    });
                }
            }
        }
    }
    demands
}

/// Which rules of a table name which chunks.
pub(crate) struct Coverage<'a> {
    table: &'a TableSizes,
    rules: Vec<(&'a Rule, Vec<usize>)>,
    rules_of_file: Vec<Vec<usize>>,
}

impl<'a> Coverage<'a> {
    pub(crate) fn new(table: &'a TableSizes, index: &FileIndex<'_>, rules: &'a [Rule]) -> Self {
        let mut rules_of_file = vec![Vec::new(); table.files.len()];
        for (at, rule) in rules
            .iter()
            .enumerate()
            .filter(|(_, rule)| rule.replicas > 0)
        {
            let files: Vec<usize> = match &rule.files {
                Some(globs) => globs.iter().flat_map(|glob| index.matching(glob)).collect(),
                None => (0..table.files.len()).collect(),
            };
            files
                .into_iter()
                .for_each(|file| rules_of_file[file].push(at));
        }
        let rules = rules
            .iter()
            .map(|rule| (rule, table.positions(rule.columns.as_deref())));
        Self {
            table,
            rules: rules.collect(),
            rules_of_file,
        }
    }

    /// For each column of a split, the best rank and the most replicas that a rule gives it.
    pub(crate) fn wants(&self, file: usize, row_group: u32) -> Vec<Option<(Rank, u32)>> {
        let mut wants = vec![None; self.table.columns.len()];
        for (rule, columns) in self.rules_of_file[file].iter().map(|&at| &self.rules[at]) {
            let matches = rule
                .filter
                .as_ref()
                .and_then(|filter| self.table.filters.get(filter));
            let url = &self.table.files[file].url;
            if matches.is_some_and(|splits| !splits.contains(&(url.clone(), row_group)))
                || rule.max_row_groups.is_some_and(|max| row_group >= max)
            {
                continue;
            }
            for &column in columns {
                let (rank, replicas) = wants[column].unwrap_or((rule.rank(), rule.replicas));
                wants[column] = Some((rank.min(rule.rank()), replicas.max(rule.replicas)));
            }
        }
        wants
    }
}
