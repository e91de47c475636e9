//! Says whether an answer is one that the files could have given while the query ran.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::questions::{Question, Shape, TOP, Values};
use super::rows::Content;

/// Stands for some rows in any order: their count, and the sum of their hashes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Digest(usize, u64);

impl Digest {
    fn with(self, row: &Values) -> Self {
        let mix = |hash, value: &i64| xxh3_64_with_seed(&value.to_le_bytes(), hash);
        Self(self.0 + 1, self.1.wrapping_add(row.iter().fold(1, mix)))
    }
}

pub struct Oracle {
    rows_per_file: usize,
    known: Mutex<HashMap<(Question, Content, i64), Digest>>,
}

impl Oracle {
    pub fn new(rows_per_file: usize) -> Self {
        Self {
            rows_per_file,
            known: Mutex::default(),
        }
    }

    /// `windows` has the generations of each file, from the one that was in place when the query
    /// was sent to the last that was begun before it ended.
    pub fn check(
        &self,
        question: Question,
        windows: &[RangeInclusive<u32>],
        answer: &[Values],
    ) -> Result<()> {
        let mut cutoff = 0;
        if question.shape == Shape::Top {
            let keys: Vec<_> = answer.iter().filter_map(|row| row.get(1)).collect();
            ensure!(keys.len() == TOP && keys.is_sorted(), "not a top {TOP}");
            cutoff = *keys[TOP - 1];
        }
        let mut digests = vec![Digest::default(); windows.len()];
        for row in answer {
            let part = row.first().and_then(|&part| usize::try_from(part).ok());
            let digest = part.and_then(|part| digests.get_mut(part));
            let digest = digest.with_context(|| format!("no file has the row {row:?}"))?;
            *digest = digest.with(row);
        }
        for (part, (window, digest)) in windows.iter().zip(digests).enumerate() {
            let fits = |generation| self.expected(question, part, generation, cutoff) == digest;
            ensure!(
                window.clone().any(fits),
                "the {} rows from file {part} are not those of its generations {window:?}, but of {:?}",
                digest.0,
                (0..*window.start()).rev().find(|&older| fits(older)),
            );
        }
        Ok(())
    }

    fn expected(&self, question: Question, part: usize, generation: u32, cutoff: i64) -> Digest {
        let content = Content {
            table: question.table,
            part,
            generation,
            rows: self.rows_per_file,
        };
        let key = (question, content, cutoff);
        if let Some(&digest) = self.known.lock().get(&key) {
            return digest;
        }
        let rows = question.answer(content.rows(), cutoff);
        let digest = rows.iter().fold(Digest::default(), Digest::with);
        self.known.lock().insert(key, digest);
        digest
    }
}

#[cfg(test)]
mod tests {
    use super::Shape::*;
    use super::*;

    const ROWS: usize = 2000;

    fn answer(question: Question, generations: [u32; 2]) -> Vec<Values> {
        let of_file = |(part, generation)| {
            let content = Content {
                table: 0,
                part,
                generation,
                rows: ROWS,
            };
            question.answer(content.rows(), i64::MAX)
        };
        let mut rows: Vec<_> = (0..).zip(generations).flat_map(of_file).collect();
        if question.shape == Top {
            rows.sort_by_key(|row| row[1]);
            rows.truncate(TOP);
        }
        rows
    }

    #[test]
    fn only_a_whole_and_fresh_answer_passes() {
        let oracle = Oracle::new(ROWS);
        for shape in [Totals, Lookup, Join, Search, Stream, Top, SelfJoin] {
            let question = Question {
                table: 0,
                shape,
                parameter: 1,
            };
            let passes = |rows: &[Values]| oracle.check(question, &[0..=0, 2..=3], rows).is_ok();
            let right = answer(question, [0, 2]);
            assert!(passes(&right) && passes(&answer(question, [0, 3])));
            assert!(!passes(&answer(question, [0, 1])), "stale {shape:?}");
            assert!(!passes(&right[1..]), "{shape:?} with a row lost");
            assert!(!passes(&[&right[..1], &right].concat()), "{shape:?} twice");
            let mut changed = right;
            changed[0][2] += 1;
            assert!(!passes(&changed), "{shape:?} with a value changed");
        }
    }
}
