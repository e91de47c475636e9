//! Filtering on the encoded form.
//!
//! Every predicate but the opaque one is a *positive* test of values that are not null, which
//! may then be negated. A block's bounds are asked first; then its encoding picks the kernel,
//! and what has none is decoded and given to Arrow.

mod arrow_test;
mod bounds;
mod keys;
mod like;
mod predicate;
mod text;

use std::{fmt, sync::OnceLock};

use arrow::{
    array::{ArrayRef, new_null_array},
    buffer::BooleanBuffer,
};

pub use self::predicate::{Predicate, RowTest};
use self::{
    arrow_test::ArrowTest,
    bounds::{BoundsTest, Verdict},
    keys::KeyTest,
    text::{Narrowed, TextTest},
};
use crate::base::error::Result;
use crate::chunk::{Block, Body, Chunk, ChunkReader};
use crate::encoding::code_filter::{CodeTest, MOST_RANGES};
use crate::encoding::codes::Codes;
use crate::selection::Selection;
use crate::simd::Simd;

/// A predicate prepared for the blocks of one chunk.
pub struct Matcher {
    reader: ChunkReader,
    plan: Plan,
}

enum Plan {
    Never,
    IsNull,
    IsNotNull,
    Values(Box<ValueTest>),
}

struct ValueTest {
    negated: bool,
    /// Whether null rows are tested too, as an opaque predicate may pass them.
    sees_nulls: bool,
    bounds: Option<BoundsTest>,
    keys: Option<KeyTest>,
    text: Option<TextTest>,
    arrow: ArrowTest,
    /// Absent if the test fails on some value of the dictionary, which no chosen row may have.
    dictionary: OnceLock<Option<DictionaryAnswers>>,
}

struct DictionaryAnswers {
    passing: BooleanBuffer,
    /// The same codes as ranges, if those are few.
    ranges: Option<Vec<(u64, u64)>>,
    null_passes: bool,
}

impl Chunk {
    /// Filters blocks. Fails if the predicate does not suit the chunk's type.
    pub fn matcher(&self, predicate: &Predicate) -> Result<Matcher> {
        Matcher::new(self.clone(), predicate)
    }
}

impl Matcher {
    fn new(chunk: Chunk, predicate: &Predicate) -> Result<Self> {
        let data_type = chunk.data_type();
        predicate.check(data_type)?;
        let plan = match (predicate, ArrowTest::new(predicate, data_type)?) {
            (Predicate::IsNull, _) => Plan::IsNull,
            _ if predicate.is_never_true() => Plan::Never,
            (_, None) => Plan::IsNotNull,
            (_, Some(arrow)) => Plan::Values(Box::new(ValueTest {
                negated: matches!(
                    predicate,
                    Predicate::NotEqual(_)
                        | Predicate::In { negated: true, .. }
                        | Predicate::Like { negated: true, .. }
                ),
                sees_nulls: matches!(predicate, Predicate::Opaque(_)),
                bounds: BoundsTest::new(&arrow, chunk.block_bounds()),
                keys: KeyTest::new(&arrow, data_type),
                text: TextTest::new(&arrow),
                arrow,
                dictionary: OnceLock::new(),
            })),
        };
        Ok(Self {
            reader: chunk.reader(),
            plan,
        })
    }

    /// Uses this instruction set in place of the best.
    #[doc(hidden)]
    #[must_use]
    pub fn with_simd(self, simd: Simd) -> Self {
        Self {
            reader: self.reader.with_simd(simd),
            ..self
        }
    }

    /// Whether any row of the block may pass, by its bounds and null count alone.
    pub fn may_match(&self, block: usize) -> bool {
        let Ok(stored) = self.reader.chunk.block(block) else {
            return false;
        };
        let has_values = stored.null_count() < stored.rows;
        match &self.plan {
            Plan::Never => false,
            Plan::IsNull => stored.null_count() > 0,
            Plan::IsNotNull => has_values,
            Plan::Values(test) => {
                test.sees_nulls || has_values && test.verdict(block) != Verdict::NoRow
            }
        }
    }

    /// Those of the chosen rows of a block that pass.
    pub fn filter(&self, block: usize, selection: Selection) -> Result<Selection> {
        let stored = self.reader.block(block, &selection)?;
        let none = || Selection::none(stored.rows);
        let test = match &self.plan {
            _ if selection.is_empty() => return Ok(selection),
            Plan::Never => return Ok(none()),
            Plan::IsNull => return Ok(selection.without(&stored.non_null(selection.clone()))),
            Plan::IsNotNull => return Ok(stored.non_null(selection)),
            Plan::Values(test) => test,
        };
        let verdict = test.verdict(block);
        if verdict == Verdict::NoRow {
            return Ok(none());
        }
        let selection = if test.sees_nulls {
            selection
        } else {
            stored.non_null(selection)
        };
        if verdict == Verdict::EveryValue || selection.is_empty() {
            return Ok(selection);
        }
        let passed = test.positive(&self.reader, block, stored, &selection)?;
        Ok(if test.negated {
            selection.without(&passed)
        } else {
            passed
        })
    }
}

impl ValueTest {
    fn verdict(&self, block: usize) -> Verdict {
        match self
            .bounds
            .as_ref()
            .map_or(Verdict::Unknown, |bounds| bounds.verdict(block))
        {
            Verdict::NoRow if self.negated => Verdict::EveryValue,
            Verdict::EveryValue if self.negated => Verdict::NoRow,
            verdict => verdict,
        }
    }

    fn positive(
        &self,
        reader: &ChunkReader,
        index: usize,
        block: &Block,
        selection: &Selection,
    ) -> Result<Selection> {
        let simd = reader.simd;
        let mut candidates = None;
        match (&block.body, &self.keys, &self.text) {
            (Body::Numbers(numbers), Some(keys), _) => {
                return Ok(keys.filter(simd, numbers, selection));
            }
            (Body::Dictionary(codes), ..) => {
                let values = reader.dictionary()?;
                if let Some(answers) = self
                    .dictionary
                    .get_or_init(|| self.ask_dictionary(values).ok())
                {
                    return Ok(answers.filter(simd, codes, block, selection));
                }
            }
            (Body::Text(text), _, Some(test)) => match test.filter(simd, text, selection) {
                Narrowed::Matches(passed) => return Ok(passed),
                Narrowed::Candidates(narrowed) => candidates = Some(narrowed),
            },
            // With no copy to pay for, testing every row beats picking the chosen ones first.
            (Body::Plain(array), ..) if !self.sees_nulls && selection.count() > block.rows / 4 => {
                return Ok(selection.and(self.arrow.evaluate(array)?.bit_chunks().iter_padded()));
            }
            _ => {}
        }
        let candidates = candidates.as_ref().unwrap_or(selection);
        Ok(candidates.refine(&self.arrow.evaluate(&reader.decode(index, candidates)?)?))
    }

    fn ask_dictionary(&self, values: &ArrayRef) -> Result<DictionaryAnswers> {
        let passing = BooleanBuffer::new(self.arrow.evaluate(values)?.sliced(), 0, values.len());
        let ranges = passing
            .set_slices()
            .map(|(first, past)| (first as u64, past as u64 - 1));
        let ranges: Vec<_> = ranges.take(MOST_RANGES + 1).collect();
        let null_passes = self.sees_nulls
            && self
                .arrow
                .evaluate(&new_null_array(values.data_type(), 1))?
                .value(0);
        Ok(DictionaryAnswers {
            ranges: (ranges.len() <= MOST_RANGES).then_some(ranges),
            passing,
            null_passes,
        })
    }
}

impl DictionaryAnswers {
    fn filter(&self, simd: Simd, codes: &Codes, block: &Block, selection: &Selection) -> Selection {
        let test = match &self.ranges {
            Some(ranges) => CodeTest::Ranges(ranges),
            None => CodeTest::Bitmap {
                within: (0, codes.max),
                add: 0,
                bits: self.passing.values(),
            },
        };
        let values = block.non_null(selection.clone());
        let passed = codes.filter(simd, &test, &values);
        if self.null_passes && block.nulls.is_some() {
            passed.or(&selection.without(&values))
        } else {
            passed
        }
    }
}

impl fmt::Debug for Matcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Matcher")
            .field("chunk", &self.reader.chunk)
            .finish_non_exhaustive()
    }
}
