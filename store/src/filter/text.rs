//! Tests of strings that do not repeat. Rows are ruled out while they are still compressed, and
//! only the rest are expanded.

use std::sync::OnceLock;

use super::{arrow_test::ArrowTest, like::LikePattern};
use crate::{
    Selection, Simd,
    encoding::{
        code_filter::{CodeTest, MOST_RANGES},
        strings,
        text::Text,
    },
    simd::PairTables,
};

/// A shorter needle is found in too many rows for the search to pay.
const SHORTEST_NEEDLE: usize = 3;
const MOST_NEEDLES: usize = 2;
/// With fewer than one row in this many chosen, expanding them beats searching the whole block.
const SPARSE: usize = 32;

pub(super) struct TextTest {
    /// Every match has one of these lengths.
    lengths: Option<Vec<(u64, u64)>>,
    /// Every match contains each of these.
    needles: Vec<Vec<u8>>,
    tables: OnceLock<Vec<PairTables>>,
    like: Option<LikePattern>,
}

impl TextTest {
    pub fn new(test: &ArrowTest) -> Option<Self> {
        let (lengths, mut needles, like) = match test {
            ArrowTest::Like { pattern, .. } => {
                let pattern = LikePattern::parse(pattern);
                (
                    None,
                    pattern.needles(),
                    pattern.is_simple.then_some(pattern),
                )
            }
            ArrowTest::List(list) if list.values.len() <= MOST_RANGES => {
                let values = strings::values_of(&list.values)?;
                let lengths = values
                    .iter()
                    .map(|value| (value.len() as u64, value.len() as u64));
                let needles = if let [only] = values[..] {
                    vec![only.to_vec()]
                } else {
                    Vec::new()
                };
                (Some(lengths.collect()), needles, None)
            }
            _ => return None,
        };
        needles.retain(|needle| needle.len() >= SHORTEST_NEEDLE);
        needles.truncate(MOST_NEEDLES);
        Some(Self {
            lengths,
            needles,
            tables: OnceLock::new(),
            like,
        })
    }

    /// The chosen rows that may match.
    pub fn candidates(&self, simd: Simd, text: &Text, selection: &Selection) -> Selection {
        let mut candidates = match &self.lengths {
            Some(lengths) => text
                .lengths
                .filter(simd, &CodeTest::Ranges(lengths), selection),
            None => selection.clone(),
        };
        if let Some(symbols) = &text.symbols {
            let tables = || {
                self.needles
                    .iter()
                    .map(|needle| symbols.pair_tables(needle))
                    .collect()
            };
            for tables in self.tables.get_or_init(tables) {
                if candidates.count() > candidates.rows() / SPARSE {
                    candidates = text.rows_with_pair(simd, tables, &candidates);
                }
            }
        }
        candidates
    }

    /// The candidates that do match, unless it takes Arrow's kernel to tell.
    pub fn confirm(&self, simd: Simd, text: &Text, candidates: &Selection) -> Option<Selection> {
        if candidates.is_empty() {
            return Some(candidates.clone());
        }
        let like = self.like.as_ref()?;
        let rows = (!candidates.is_all()).then(|| candidates.indices().values());
        let mut words = vec![0u64; candidates.rows().div_ceil(64)];
        like.find_matches(&text.join(simd, candidates), |index| {
            let row = rows.map_or(index, |rows| rows[index] as usize);
            words[row / 64] |= 1 << (row % 64);
        });
        Some(Selection::from_words(candidates.rows(), words))
    }
}
