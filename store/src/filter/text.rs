//! Tests of strings that do not repeat. Rows are ruled out while they are still compressed, and
//! only the rest are expanded.

use std::sync::OnceLock;

use super::arrow_test::ArrowTest;
use super::like::LikePattern;
use crate::encoding::code_filter::{CodeTest, MOST_RANGES};
use crate::encoding::needle::Needle;
use crate::encoding::strings;
use crate::encoding::text::Text;
use crate::selection::Selection;
use crate::simd::Simd;

/// A shorter needle is found in too many rows for the search to pay.
const SHORTEST_NEEDLE: usize = 3;
const MOST_NEEDLES: usize = 2;
/// With fewer than one row in this many chosen, expanding them beats searching the whole block.
const SPARSE: usize = 32;

pub(super) enum Narrowed {
    Matches(Selection),
    /// It takes Arrow's kernel to tell which of these match.
    Candidates(Selection),
}

pub(super) struct TextTest {
    /// Every match has one of these lengths.
    lengths: Option<Vec<(u64, u64)>>,
    /// Every match contains each of these.
    needles: Vec<Vec<u8>>,
    prepared: OnceLock<Vec<Needle>>,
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
            prepared: OnceLock::new(),
            like,
        })
    }

    /// Narrows the chosen rows as far as it can.
    pub fn filter(&self, simd: Simd, text: &Text, selection: &Selection) -> Narrowed {
        let mut candidates = match &self.lengths {
            Some(lengths) => text
                .lengths
                .filter(simd, &CodeTest::Ranges(lengths), selection),
            None => selection.clone(),
        };
        if let Some(symbols) = &text.symbols {
            let prepare = || {
                self.needles
                    .iter()
                    .map(|needle| Needle::new(symbols, needle))
                    .collect()
            };
            for needle in self.prepared.get_or_init(prepare) {
                if candidates.count() <= candidates.rows() / SPARSE {
                    break;
                }
                let [sure, maybe] = text.search(simd, symbols, needle, &candidates);
                if self.like.as_ref().is_some_and(LikePattern::is_substring)
                    && let Some(confirmed) = self.confirm(simd, text, &maybe)
                {
                    return Narrowed::Matches(sure.or(&confirmed));
                }
                candidates = sure.or(&maybe);
            }
        }
        self.confirm(simd, text, &candidates)
            .map_or(Narrowed::Candidates(candidates), Narrowed::Matches)
    }

    /// The candidates that do match, unless it takes Arrow's kernel to tell.
    fn confirm(&self, simd: Simd, text: &Text, candidates: &Selection) -> Option<Selection> {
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
