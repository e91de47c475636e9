//! What scans read, as counts that fade.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::closest;
use crate::files::{check_columns, check_files, find_table};
use crate::patterns::{EVERY_FILE, FileIndex};
use crate::text::{self, FORMAT};
use crate::{PlanError, TableSizes};

/// A count that has faded below this is forgotten.
const NEGLIGIBLE: f64 = 1e-4;
/// Keeps sums and products of counts finite.
const MAX_COUNT: f64 = 1e15;

/// A table, and the sorted columns that were read together (`None` is all).
type Scan = (String, Option<Vec<String>>);

/// How often each set of columns of each file was read. Scans record into one, reports are
/// merged, and the holder calls [`decay`](Self::decay) as time passes. It keeps at most
/// [`MAX_ENTRIES`](Self::MAX_ENTRIES) counts, and forgets the coldest.
///
/// It serializes as the workload file of `hangar-plan`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(into = "WorkloadFile", try_from = "WorkloadFile")]
pub struct Workload {
    counts: BTreeMap<Scan, BTreeMap<String, f64>>,
    entries: usize,
}

impl Workload {
    /// The most counts that a workload keeps.
    pub const MAX_ENTRIES: usize = 100_000;

    /// Counts a scan of `columns` in some files: each one's URL, and the part of it that was read
    /// (1 is all of its row groups, once). Hits and misses count alike.
    pub fn record<'a>(
        &mut self,
        table: &str,
        columns: impl IntoIterator<Item = impl AsRef<str>>,
        files: impl IntoIterator<Item = (&'a str, f64)>,
    ) {
        let columns = columns
            .into_iter()
            .map(|name| name.as_ref().to_owned())
            .collect();
        self.add(scan(table, Some(columns)), files);
        self.enforce_bound();
    }

    /// Counts scans of `columns` in every file of a table, in one entry however many there are.
    pub fn record_table(
        &mut self,
        table: &str,
        columns: impl IntoIterator<Item = impl AsRef<str>>,
        count: f64,
    ) {
        self.record(table, columns, [(EVERY_FILE, count)]);
    }

    /// Adds another workload's counts.
    pub fn merge(&mut self, other: &Self) {
        for (scan, files) in &other.counts {
            self.add(
                scan.clone(),
                files.iter().map(|(file, count)| (file.as_str(), *count)),
            );
        }
        self.enforce_bound();
    }

    /// Ages every count by `elapsed`: it halves in each `half_life`.
    pub fn decay(&mut self, elapsed: Duration, half_life: Duration) {
        if !elapsed.is_zero() {
            let factor = 0.5f64.powf(elapsed.div_duration_f64(half_life));
            self.retain(|_, _, count| {
                *count *= factor;
                *count >= NEGLIGIBLE
            });
        }
    }

    /// Forgets the tables for which `keep` is false.
    pub fn retain_tables(&mut self, mut keep: impl FnMut(&str) -> bool) {
        self.retain(|(table, _), _, _| keep(table));
    }

    /// Forgets the coldest counts until the workload's JSON is at most `bytes` long, or it is empty.
    pub fn shrink_to_bytes(&mut self, bytes: usize) {
        while !self.is_empty() {
            let length = text::json(self).len();
            if length <= bytes {
                break;
            }
            self.keep_hottest((self.entries as f64 * 0.9 * bytes as f64 / length as f64) as usize);
        }
    }

    /// The number of counts.
    pub fn len(&self) -> usize {
        self.entries
    }

    /// Whether nothing was read.
    pub fn is_empty(&self) -> bool {
        self.entries == 0
    }

    /// Each count: table, columns (`None` is all), file URL or glob, and reads.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Option<&[String]>, &str, f64)> {
        self.counts.iter().flat_map(|((table, columns), files)| {
            files
                .iter()
                .map(|(file, n)| (table.as_str(), columns.as_deref(), file.as_str(), *n))
        })
    }

    /// Writes the workload file, as TOML.
    pub fn to_toml(&self) -> String {
        text::toml(self)
    }

    /// Reads a workload file, in TOML or JSON.
    pub fn parse(bytes: &[u8]) -> Result<Self, PlanError> {
        text::parse::<WorkloadFile>("workload", bytes)?.try_into()
    }

    /// Reads a workload file, and checks that its tables, columns and globs name something in
    /// `tables`. A whole URL may match nothing, as recorded files get deleted. A cluster's workload
    /// may also cover other tables, unless a name looks like a slip for one that it does not cover.
    pub fn parse_for(bytes: &[u8], tables: &[TableSizes]) -> Result<Self, PlanError> {
        let file: WorkloadFile = text::parse("workload", bytes)?;
        let mut indexes = BTreeMap::new();
        let (covered, uncovered): (Vec<&str>, Vec<&str>) = tables
            .iter()
            .map(|table| &*table.name)
            .partition(|name| file.access.iter().any(|access| access.table == *name));
        for (at, access) in file.access.iter().enumerate() {
            let is_other = !covered.is_empty() && !covered.contains(&&*access.table);
            if is_other && closest(&access.table, &uncovered).is_none() {
                continue;
            }
            let entry = format!("access[{at}]");
            let table = find_table(&entry, &access.table, tables)?;
            check_columns(&entry, access.columns.as_deref(), table)?;
            let index = indexes
                .entry(&access.table)
                .or_insert_with(|| FileIndex::new(table));
            check_files(&entry, access.files.as_deref(), index, true)?;
        }
        file.try_into()
    }

    fn add<'a>(&mut self, scan: Scan, files: impl IntoIterator<Item = (&'a str, f64)>) {
        let mut files = files
            .into_iter()
            .filter(|(_, count)| *count > 0.0)
            .peekable();
        if files.peek().is_none() || scan.1.as_ref().is_some_and(Vec::is_empty) {
            return;
        }
        let counts = self.counts.entry(scan).or_default();
        for (file, count) in files {
            if let Some(sum) = counts.get_mut(file) {
                *sum = (*sum + count).min(MAX_COUNT);
            } else {
                counts.insert(file.to_owned(), count.min(MAX_COUNT));
                self.entries += 1;
            }
        }
    }

    fn enforce_bound(&mut self) {
        if self.entries > Self::MAX_ENTRIES {
            // The slack lets new entries warm up, and makes the sort rare.
            self.keep_hottest(Self::MAX_ENTRIES * 3 / 4);
        }
    }

    fn keep_hottest(&mut self, entries: usize) {
        // A count for every file outweighs any count for one.
        let weight = |file: &str, count| count + if file == EVERY_FILE { count * 1e3 } else { 0.0 };
        let mut weights: Vec<f64> = self.iter().map(|(_, _, file, n)| weight(file, n)).collect();
        weights.sort_unstable_by(|a, b| b.total_cmp(a));
        let Some(&cut) = weights.get(entries) else {
            return;
        };
        let mut ties = entries - weights.partition_point(|&weight| weight > cut);
        self.retain(|_, file, count| {
            let weight = weight(file, *count);
            let wins_tie = weight == cut && ties > 0;
            ties -= usize::from(wins_tie);
            weight > cut || wins_tie
        });
    }

    fn retain(&mut self, mut keep: impl FnMut(&Scan, &str, &mut f64) -> bool) {
        self.counts.retain(|scan, files| {
            files.retain(|file, count| keep(scan, file, count));
            !files.is_empty()
        });
        self.entries = self.counts.values().map(BTreeMap::len).sum();
    }

    /// Resolves the names in this workload against one table.
    pub(crate) fn reads(&self, table: &TableSizes, index: &FileIndex<'_>) -> Reads {
        let mut reads = Reads {
            columns: table.columns.len(),
            sets: Vec::new(),
            everywhere: Vec::new(),
            of_file: vec![Vec::new(); table.files.len()],
        };
        let scans = self.counts.range((table.name.to_string(), None)..);
        for ((_, columns), files) in scans.take_while(|((name, _), _)| **name == *table.name) {
            let set = reads.sets.len();
            reads.sets.push(table.positions(columns.as_deref()));
            for (glob, &count) in files {
                if glob == EVERY_FILE {
                    reads.everywhere.push((set, count));
                } else {
                    index
                        .matching(glob)
                        .iter()
                        .for_each(|&at| reads.of_file[at].push((set, count)));
                }
            }
        }
        reads
    }
}

fn scan(table: &str, mut columns: Option<Vec<String>>) -> Scan {
    if let Some(columns) = &mut columns {
        columns.sort_unstable();
        columns.dedup();
    }
    (table.to_owned(), columns)
}

/// The workload of one table, by position of file and column.
pub(crate) struct Reads {
    columns: usize,
    sets: Vec<Vec<usize>>,
    everywhere: Vec<(usize, f64)>,
    of_file: Vec<Vec<(usize, f64)>>,
}

impl Reads {
    /// The sets of columns that were read from a file, and how often. A set can repeat.
    pub(crate) fn sets(&self, file: usize) -> impl Iterator<Item = (&[usize], f64)> {
        let reads = self.everywhere.iter().chain(&self.of_file[file]);
        reads.map(|&(set, count)| (self.sets[set].as_slice(), count))
    }

    /// How often each column of a file was read.
    pub(crate) fn per_column(&self, file: usize) -> Vec<f64> {
        let mut reads = vec![0.0; self.columns];
        for (columns, count) in self.sets(file) {
            columns.iter().for_each(|&column| reads[column] += count);
        }
        reads
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct WorkloadFile {
    #[serde(default = "text::first_format")]
    format: u32,
    #[serde(default)]
    access: Vec<Access>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Access {
    table: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    columns: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    files: Option<Vec<String>>,
    count: f64,
}

impl From<Workload> for WorkloadFile {
    fn from(workload: Workload) -> Self {
        let mut access = Vec::new();
        for ((table, columns), files) in workload.counts {
            let mut by_count: BTreeMap<(bool, u64), Vec<String>> = BTreeMap::new();
            for (file, count) in files {
                by_count
                    .entry((file == EVERY_FILE, count.to_bits()))
                    .or_default()
                    .push(file);
            }
            access.extend(
                by_count
                    .into_iter()
                    .rev()
                    .map(|((every_file, count), files)| Access {
                        table: table.clone(),
                        columns: columns.clone(),
                        files: (!every_file).then_some(files),
                        count: f64::from_bits(count),
                    }),
            );
        }
        Self {
            format: FORMAT,
            access,
        }
    }
}

impl TryFrom<WorkloadFile> for Workload {
    type Error = PlanError;

    fn try_from(file: WorkloadFile) -> Result<Self, PlanError> {
        text::check_format("workload", file.format.into())?;
        let mut workload = Self::default();
        for (
            at,
            Access {
                table,
                columns,
                files,
                count,
            },
        ) in file.access.into_iter().enumerate()
        {
            if !(count.is_finite() && count >= 0.0) {
                let field = format!("access[{at}].count");
                return Err(PlanError::field(field, "must be a number, zero or more"));
            }
            let files = files.unwrap_or_else(|| vec![EVERY_FILE.to_owned()]);
            workload.add(
                scan(&table, columns),
                files.iter().map(|file| (file.as_str(), count)),
            );
        }
        workload.enforce_bound();
        Ok(workload)
    }
}
