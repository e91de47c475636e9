//! What scans read, as counts that fade.

mod file;
mod reads;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::patterns::EVERY_FILE;
use crate::base::text;
use file::WorkloadFile;
pub(crate) use reads::Reads;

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
}

fn scan(table: &str, mut columns: Option<Vec<String>>) -> Scan {
    if let Some(columns) = &mut columns {
        columns.sort_unstable();
        columns.dedup();
    }
    (table.to_owned(), columns)
}
