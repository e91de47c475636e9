//! What each chunk costs to cache, and what that saves.

use super::OptimizeOptions;
use crate::model::demand::Coverage;
use crate::model::layout::{Layouts, Rule, RuleSource};
use crate::model::patterns::FileIndex;
use crate::model::table::TableSizes;
use crate::model::workload::{Reads, Workload};

/// Cached bytes, and the origin bytes that they save.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Price {
    pub bytes: u64,
    pub worth: f64,
}

impl Price {
    pub fn plus(self, other: Self) -> Self {
        Self {
            bytes: self.bytes.saturating_add(other.bytes),
            worth: self.worth + other.worth,
        }
    }

    /// The worth per byte of going from `from` to this.
    pub fn density_over(self, from: Self) -> f64 {
        (self.worth - from.worth) / self.bytes.saturating_sub(from.bytes).max(1) as f64
    }
}

fn rules<'a>(layouts: &'a Layouts, table: &TableSizes) -> &'a [Rule] {
    layouts
        .get(&*table.name)
        .map_or(&[], |layout| &layout.rules)
}

pub(super) struct PricedTable<'a> {
    pub sizes: &'a TableSizes,
    pub reads: Reads,
    index: FileIndex<'a>,
    current: Coverage<'a>,
    options: &'a OptimizeOptions,
}

impl<'a> PricedTable<'a> {
    pub fn new(
        sizes: &'a TableSizes,
        layouts: &'a Layouts,
        workload: &Workload,
        options: &'a OptimizeOptions,
    ) -> Self {
        let index = FileIndex::new(sizes);
        let current = Coverage::new(sizes, &index, rules(layouts, sizes));
        Self {
            sizes,
            reads: workload.reads(sizes, &index),
            index,
            current,
            options,
        }
    }

    /// The files that were read, by URL.
    pub fn files(&self) -> Vec<PricedFile<'_>> {
        let read = (0..self.sizes.files.len()).filter(|&at| self.reads.sets(at).next().is_some());
        let mut files: Vec<_> = read.map(|at| PricedFile { table: self, at }).collect();
        files.sort_by_key(PricedFile::url);
        files
    }
}

pub(super) struct PricedFile<'a> {
    pub table: &'a PricedTable<'a>,
    pub at: usize,
}

impl<'a> PricedFile<'a> {
    pub fn url(&self) -> &'a str {
        &self.table.sizes.files[self.at].url
    }

    pub fn row_groups(&self) -> usize {
        self.table.sizes.files[self.at].splits.len()
    }

    /// The price of each column, for each row group. What explicit rules hold is free.
    pub fn chunks(&self) -> impl Iterator<Item = Vec<Price>> {
        let PricedTable {
            sizes,
            reads,
            current,
            options,
            ..
        } = self.table;
        let reads = reads.per_column(self.at);
        sizes.files[self.at]
            .splits
            .iter()
            .zip(0..)
            .map(move |(split, row_group)| {
                let wants = current.wants(self.at, row_group).into_iter().enumerate();
                let prices = wants.map(|(column, want)| {
                    let reads = match want {
                        Some(((RuleSource::Explicit, _), _)) => return Price::default(),
                        Some(_) => reads[column] * (1.0 + options.loyalty),
                        None => reads[column] - options.load_cost,
                    };
                    let worth = reads * split.origin_bytes(column) as f64;
                    Price {
                        bytes: split.cached_bytes(column),
                        worth,
                    }
                });
                prices.collect()
            })
    }
}

/// What some layouts hold and serve.
#[derive(Default)]
pub(super) struct Totals {
    pub explicit_bytes: u64,
    pub heat_bytes: u64,
    /// Origin bytes of the chunks that the current layouts lack.
    pub load_bytes: u64,
    /// Origin bytes that the workload reads, and those of them that the layouts hold.
    pub read: f64,
    pub served: f64,
}

impl Totals {
    pub fn of(tables: &[PricedTable<'_>], layouts: &Layouts) -> Self {
        let mut totals = Self::default();
        for table in tables {
            let coverage = Coverage::new(table.sizes, &table.index, rules(layouts, table.sizes));
            for file in 0..table.sizes.files.len() {
                totals.add_file(table, &coverage, file);
            }
        }
        totals
    }

    fn add_file(&mut self, table: &PricedTable<'_>, coverage: &Coverage<'_>, file: usize) {
        let reads = table.reads.per_column(file);
        for (split, row_group) in table.sizes.files[file].splits.iter().zip(0..) {
            let current = table.current.wants(file, row_group);
            for (column, want) in coverage.wants(file, row_group).into_iter().enumerate() {
                let origin = split.origin_bytes(column);
                self.read += reads[column] * origin as f64;
                let Some(((source, _), replicas)) = want else {
                    continue;
                };
                self.served += reads[column] * origin as f64;
                let held = match source {
                    RuleSource::Explicit => &mut self.explicit_bytes,
                    RuleSource::Heat => &mut self.heat_bytes,
                };
                *held =
                    held.saturating_add(split.cached_bytes(column).saturating_mul(replicas.into()));
                if current[column].is_none() {
                    self.load_bytes = self.load_bytes.saturating_add(origin);
                }
            }
        }
    }
}
