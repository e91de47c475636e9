//! What is known of one version of one file: the footer that it lacks.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::formats::text::columns::shape::Shape;
use crate::formats::text::columns::tally::Tally;
use crate::formats::text::stream::unpack::Packing;
use crate::formats::text::syntax::json::keys::Keys;
use crate::formats::text::syntax::rows::Syntax;

/// Part of every text file's version. Raise it with any change to what a file's splits or values
/// are, or to the fields below: surveys and chunks from before are then no longer asked for.
pub(crate) const REVISION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Survey {
    pub packing: Packing,
    pub syntax: Syntax,
    /// The columns, each with one of `shapes`.
    pub keys: Keys,
    pub shapes: Vec<Shape>,
    /// The columns that stay text because they have two readings, and the option that chooses.
    pub doubts: BTreeMap<String, String>,
    pub splits: Vec<Split>,
    pub skipped_rows: u64,
}

/// A run of whole records.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Split {
    pub start: u64,
    pub end: u64,
    /// The line of the file on which it begins, from 1.
    pub line: u64,
    pub rows: usize,
    /// By column. Those beyond its end have no values here.
    pub tallies: Vec<Tally>,
    /// Of its text, if the file has no version by which to tell a change.
    pub hash: Option<u64>,
}

impl Split {
    pub fn tally(&self, column: usize) -> Tally {
        self.tallies.get(column).copied().unwrap_or_default()
    }
}

impl Survey {
    /// The columns but for those at the end with no name and no value, as a last delimiter makes.
    pub fn shown_columns(&self) -> usize {
        let is_shown = |&column: &usize| {
            self.syntax
                .dialect()
                .is_none_or(|it| it.has_header && column < it.least_width)
                || self
                    .splits
                    .iter()
                    .any(|split| split.tally(column).cells > 0)
        };
        (0..self.shapes.len())
            .rfind(is_shown)
            .map_or(0, |last| last + 1)
    }

    pub fn memory_size(&self) -> usize {
        let shapes: usize = self.shapes.iter().map(|shape| 1 + shape.size()).sum();
        let split = size_of::<Split>() + self.shapes.len() * size_of::<Tally>();
        size_of::<Self>() + shapes * 2 * size_of::<Shape>() + self.splits.len() * split
    }

    /// JSON, after a checksum that covers it and the `key` that it is kept under.
    pub fn to_bytes(&self, key: &str) -> Vec<u8> {
        let json = serde_json::to_vec(self).unwrap_or_default();
        [&checksum(key, &json)[..], &json].concat()
    }

    /// `None` if the bytes are damaged, or are those of another key.
    pub fn from_bytes(key: &str, bytes: &[u8]) -> Option<Self> {
        let (sum, json) = bytes.split_first_chunk()?;
        let survey: Self =
            (*sum == checksum(key, json)).then(|| serde_json::from_slice(json).ok())??;
        let is_sound = survey.keys.names().len() == survey.shapes.len()
            && survey.splits.iter().all(|split| split.start <= split.end);
        is_sound.then_some(survey)
    }
}

fn checksum(key: &str, json: &[u8]) -> [u8; 16] {
    (xxh3_128(key.as_bytes()).rotate_left(1) ^ xxh3_128(json)).to_le_bytes()
}
