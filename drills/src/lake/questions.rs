//! The queries, and their answers worked out without Hangar.
//!
//! Each row of an answer starts with its file's number and depends on that file alone. So an
//! answer can be checked file by file, against each generation that the query could have seen.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use rand::Rng;
use rand::seq::IndexedRandom;
use xxhash_rust::xxh3::xxh3_64;

use super::TABLES;
use super::rows::{IDS_PER_PART, Row, family};

pub const TOP: usize = 20;
const NULL: i64 = i64::MIN;

/// A row of an answer. A string stands as its hash.
pub type Values = Vec<i64>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Totals,
    Lookup,
    Join,
    Search,
    Stream,
    Top,
    SelfJoin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub table: usize,
    pub shape: Shape,
    /// One of few, so that the result cache has something to reuse.
    pub parameter: i64,
}

impl Question {
    pub fn random(rng: &mut impl Rng) -> Self {
        use Shape::*;
        let shapes = [Totals, Lookup, Join, Search, Stream, Top, SelfJoin];
        Self {
            table: rng.random_range(0..TABLES.len()),
            shape: *shapes.choose(rng).unwrap_or(&Totals),
            parameter: rng.random_range(0..8),
        }
    }

    fn ids(self) -> std::ops::RangeInclusive<i64> {
        let first = self.parameter * (IDS_PER_PART + 500);
        first..=first + 99
    }

    pub fn sql(self) -> String {
        let (t, p) = (TABLES[self.table], self.parameter);
        let (first, last) = self.ids().into_inner();
        match self.shape {
            Shape::Totals => format!(
                "SELECT part, count(*), sum(a % 1000), count(price), sum(price), sum(generation) \
                 FROM {t} WHERE kind >= {p} GROUP BY part"
            ),
            Shape::Lookup => {
                format!("SELECT part, id, a, note FROM {t} WHERE id BETWEEN {first} AND {last}")
            }
            Shape::Join => format!(
                "SELECT part, family, count(*), sum(a % 1000) FROM {t} JOIN kinds USING (kind) \
                 WHERE family <= {p} GROUP BY part, family"
            ),
            Shape::Search => format!(
                "SELECT part, count(*), count(DISTINCT price) FROM {t} \
                 WHERE note LIKE '%{p}7 to%' GROUP BY part"
            ),
            Shape::Stream => format!("SELECT part, id, a, price FROM {t} WHERE kind % 8 = {p}"),
            Shape::Top => {
                format!("SELECT part, a, id FROM {t} WHERE kind = {p} ORDER BY a LIMIT {TOP}")
            }
            Shape::SelfJoin => format!(
                "SELECT x.part, count(*), sum(y.id) FROM {t} x JOIN {t} y ON x.a = y.a \
                 WHERE x.kind = {p} GROUP BY x.part"
            ),
        }
    }

    /// One file's part of the answer. `cutoff` is the last `a` of a top-k answer.
    pub fn answer(self, rows: impl Iterator<Item = Row>, cutoff: i64) -> Vec<Values> {
        let p = self.parameter;
        match self.shape {
            Shape::Totals => sums(rows.filter(|row| row.kind() >= p).map(|row| {
                let (priced, price) = (row.price().is_some().into(), row.price().unwrap_or(0));
                let terms = [1, row.a % 1000, priced, price, row.generation];
                ([row.part], terms)
            })),
            Shape::Lookup => rows
                .filter(|row| self.ids().contains(&row.id))
                .map(|row| vec![row.part, row.id, row.a, hash_of(&row.note())])
                .collect(),
            Shape::Join => sums(
                rows.filter(|row| family(row.kind()) <= p)
                    .map(|row| ([row.part, family(row.kind())], [1, row.a % 1000])),
            ),
            Shape::Search => {
                let (needle, mut seen) = (format!("{p}7 to"), BTreeSet::new());
                sums(rows.filter(|row| row.note().contains(&needle)).map(|row| {
                    let is_new = row.price().is_some_and(|price| seen.insert(price));
                    ([row.part], [1, is_new.into()])
                }))
            }
            Shape::Stream => rows
                .filter(|row| row.kind() % 8 == p)
                .map(|row| vec![row.part, row.id, row.a, row.price().unwrap_or(NULL)])
                .collect(),
            Shape::Top => rows
                .filter(|row| row.kind() == p && row.a <= cutoff)
                .map(|row| vec![row.part, row.a, row.id])
                .collect(),
            Shape::SelfJoin => sums(
                rows.filter(|row| row.kind() == p)
                    .map(|row| ([row.part], [1, row.id])),
            ),
        }
    }
}

/// A row for each key: the key, then the sum of each term.
fn sums<const K: usize, const N: usize>(
    terms: impl Iterator<Item = ([i64; K], [i64; N])>,
) -> Vec<Values> {
    let mut groups = BTreeMap::new();
    for (key, terms) in terms {
        let totals = groups.entry(key).or_insert([0; N]);
        (0..N).for_each(|index| totals[index] += terms[index]);
    }
    let row = |(key, totals): ([i64; K], [i64; N])| [&key[..], &totals].concat();
    groups.into_iter().map(row).collect()
}

fn hash_of(text: &str) -> i64 {
    xxh3_64(text.as_bytes()) as i64
}

/// The rows that a node sent.
pub fn values_of(batches: &[RecordBatch]) -> Result<Vec<Values>> {
    let mut rows = Vec::new();
    for batch in batches {
        let first = rows.len();
        rows.resize(first + batch.num_rows(), Values::new());
        for column in batch.columns() {
            let values: Vec<_> = match column.as_string_opt::<i32>() {
                Some(texts) => texts.iter().map(|text| text.map(hash_of)).collect(),
                None => {
                    let numbers = column.as_primitive_opt::<Int64Type>();
                    numbers
                        .context("a column has another type")?
                        .iter()
                        .collect()
                }
            };
            for (row, value) in rows[first..].iter_mut().zip(values) {
                row.push(value.unwrap_or(NULL));
            }
        }
    }
    Ok(rows)
}
