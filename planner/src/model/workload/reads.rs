//! A workload's names, resolved against one table.

use super::Workload;
use crate::model::patterns::{EVERY_FILE, FileIndex};
use crate::model::table::TableSizes;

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

impl Workload {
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
