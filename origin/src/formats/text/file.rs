//! One version of one CSV or JSON file, as the seam sees it.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, BooleanArray, Int64Array};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use futures::future::BoxFuture;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::columns::shape::{Shape, seen};
use super::columns::tally::Tally;
use super::decode::SplitText;
use super::settings::{CSV, JSON, Settings};
use super::stream::cursors::Cursors;
use super::survey::record::{REVISION, Survey};
use crate::error::{OriginError, Result};
use crate::formats::folder::file::FolderFile;
use crate::formats::seam::data_file::{DataFile, SplitBytes};
use crate::formats::seam::statistics::ColumnStatistics;
use crate::schema::conform::{conform, strict_cast};
use crate::stores::access::{Stores, blocking};
use crate::stores::version::FileRef;

/// Headers, bounds and sketches.
const CHUNK_OVERHEAD: u64 = 1024;

/// The names that the table gives some of a file's columns, by position.
pub(super) type Renamed = BTreeMap<usize, String>;

/// All that decides a file's values besides its bytes: the revision, options and names. It is part
/// of the file's version.
#[derive(Serialize, Deserialize)]
pub(super) struct Decoding(pub u32, pub BTreeMap<String, String>, pub Renamed);

pub(crate) struct TextFile {
    reference: FileRef,
    pub(super) survey: Arc<Survey>,
    settings: Arc<Settings>,
    cursors: Arc<Cursors>,
    pub(super) renamed: Renamed,
    schema: SchemaRef,
    columns: HashMap<String, usize>,
}

impl TextFile {
    pub(super) fn new(
        file: &FileRef,
        survey: Arc<Survey>,
        (settings, cursors): (Arc<Settings>, Arc<Cursors>),
        renamed: Renamed,
    ) -> Self {
        let named = renamed
            .keys()
            .next_back()
            .map_or(0, |last| last.saturating_add(1));
        let shown = survey
            .keys
            .names()
            .iter()
            .zip(&survey.shapes)
            .take(survey.shown_columns().max(named));
        let fields: Vec<_> = (shown.enumerate())
            .map(|(at, (name, shape))| {
                Field::new(renamed.get(&at).unwrap_or(name), shape.data_type(), true)
            })
            .collect();
        let decoding = Decoding(REVISION, settings.options.clone(), renamed);
        let how = serde_json::to_string(&decoding).unwrap_or_default();
        Self {
            reference: file.decoded_as(if settings.is_json { JSON } else { CSV }, &how),
            columns: fields.iter().map(|it| it.name().clone()).zip(0..).collect(),
            schema: Arc::new(Schema::new(fields)),
            renamed: decoding.2,
            survey,
            settings,
            cursors,
        }
    }

    pub(super) fn with_names(&self, renamed: Renamed) -> Self {
        let shared = (self.settings.clone(), self.cursors.clone());
        Self::new(&self.reference, self.survey.clone(), shared, renamed)
    }

    pub(super) fn shape(&self, name: &str) -> Option<&Shape> {
        Some(&self.survey.shapes[*self.columns.get(name)?])
    }

    fn tally(&self, split: usize, name: &str) -> Tally {
        let found = self.survey.splits.get(split).zip(self.columns.get(name));
        found.map_or_else(Tally::default, |(split, &column)| split.tally(column))
    }

    /// How many malformed rows were passed over.
    pub(crate) fn skipped_rows(&self) -> u64 {
        self.survey.skipped_rows
    }

    /// The columns that stay text because they have two readings, and the option that chooses.
    pub(crate) fn doubts(&self) -> impl Iterator<Item = (&str, &str)> {
        self.survey.doubts.iter().filter_map(|(name, option)| {
            let field = self.schema.fields().get(self.survey.keys.find(name)?)?;
            Some((field.name().as_str(), option.as_str()))
        })
    }

    /// How it is written, as the options that would say so.
    pub(crate) fn detected(&self) -> BTreeMap<&'static str, String> {
        let Survey {
            packing, syntax, ..
        } = &*self.survey;
        let mut options = BTreeMap::from([(
            "encoding",
            packing.encoding.clone().unwrap_or("utf-8".into()),
        )]);
        if let Some(dialect) = syntax.dialect() {
            let text = |byte: Option<u8>| match byte {
                Some(b'\t') => "\\t".into(),
                byte => byte.map(char::from).into_iter().collect::<String>(),
            };
            options.insert("delimiter", text(Some(dialect.delimiter)));
            options.insert("quote", text(dialect.quote));
            options.insert("header", dialect.has_header.to_string());
            options.extend(dialect.escape.map(|_| ("escape", text(dialect.escape))));
            let skipped = dialect.skipped_lines;
            options.extend((skipped > 0).then(|| ("skip_rows", skipped.to_string())));
            let marks = self
                .survey
                .shapes
                .iter()
                .filter(|it| it.is(seen::NUMBER) && it.has(seen::POINT | seen::COMMA));
            let marks: Vec<_> = marks.filter_map(|it| it.mark).collect();
            let mark = marks
                .first()
                .filter(|first| marks.iter().all(|it| it == *first));
            options.extend(mark.map(|it| ("decimal_separator", it.symbol().into())));
        }
        options
    }
}

impl DataFile for TextFile {
    fn file_ref(&self) -> &FileRef {
        &self.reference
    }

    fn splits(&self) -> usize {
        self.survey.splits.len()
    }

    fn rows(&self, split: usize) -> usize {
        self.survey.splits.get(split).map_or(0, |split| split.rows)
    }

    fn has_column(&self, name: &str) -> bool {
        self.columns.contains_key(name)
    }

    fn stored_bytes(&self, split: usize, name: &str) -> u64 {
        // Each field has a delimiter.
        self.tally(split, name).bytes
            + if self.has_column(name) {
                self.rows(split) as u64
            } else {
                0
            }
    }

    fn cached_bytes(&self, split: usize, name: &str) -> u64 {
        let (Some(shape), tally) = (self.shape(name), self.tally(split, name)) else {
            return 0;
        };
        let step = if shape.is(seen::MOMENT) && !shape.has(seen::CLOCK) {
            86_400_000_000
        } else {
            1
        };
        let is_bounded = tally.least <= tally.greatest && !shape.has(seen::UNBOUNDED | seen::TEXT);
        CHUNK_OVERHEAD
            + match is_bounded {
                true => {
                    let bits =
                        u64::BITS - (tally.greatest.abs_diff(tally.least) / step).leading_zeros();
                    self.rows(split) as u64 * u64::from(bits) / 8
                }
                false if !shape.parts.is_empty() => tally.bytes,
                // Digits and words both pack to about this.
                false => tally.bytes * 2 / 5,
            }
    }

    fn statistics(&self, field: &Field) -> ColumnStatistics {
        let (to, absent) = (field.data_type(), Shape::default());
        let shape = self.shape(field.name()).unwrap_or(&absent);
        let tallies =
            Vec::from_iter((0..self.splits()).map(|split| self.tally(split, field.name())));
        let mut known = ColumnStatistics::unknown(to, tallies.len());
        let own = shape.data_type();
        // A declared type may refuse some values, and then no shortcut may answer for them.
        let is_blank = shape.is(0) && (to.is_primitive() || to.is_nested());
        if !to.is_string() && own != *to && !is_blank {
            return known;
        }
        let is_typed = !to.is_string();
        let values = |tally: &Tally| tally.cells - if is_typed { tally.null_words } else { 0 };
        let nulls = self
            .survey
            .splits
            .iter()
            .zip(&tallies)
            .map(|(split, it)| split.rows as u64 - values(it));
        known.null_count = nulls.collect();

        let micros = match &own {
            _ if own != *to || shape.has(seen::UNBOUNDED) => return known,
            DataType::Int64 => DataType::Int64,
            DataType::Date32 => DataType::Timestamp(TimeUnit::Microsecond, None),
            DataType::Timestamp(..) => own.clone(),
            _ => return known,
        };
        let bounds = |bound: fn(&Tally) -> i64| {
            let bounds = tallies
                .iter()
                .map(|it| (it.least <= it.greatest).then(|| bound(it)));
            conform(
                &strict_cast(&Int64Array::from_iter(bounds), &micros).ok()?,
                to,
            )
            .ok()
        };
        if let (Some(min), Some(max)) = (bounds(|it| it.least), bounds(|it| it.greatest)) {
            let exact =
                BooleanArray::from(Vec::from_iter((0..min.len()).map(|at| min.is_valid(at))));
            (known.min, known.max) = (min, max);
            (known.min_exact, known.max_exact) = (exact.clone(), exact);
        }
        known
    }

    fn fetch<'a>(
        &'a self,
        stores: &'a Stores,
        split: usize,
        fields: &'a [FieldRef],
    ) -> BoxFuture<'a, Result<Arc<dyn SplitBytes>>> {
        Box::pin(async move {
            let (file, splits) = (&self.reference, &self.survey.splits);
            let missing =
                || OriginError::invalid_text(&file.url, format!("it has no split {split}"));
            let found = splits.get(split).ok_or_else(missing)?;
            let column =
                |field: &FieldRef| (field.clone(), self.columns.get(field.name()).copied());
            let fields: Vec<_> = fields.iter().map(column).collect();
            let (mut text, mut origin_bytes) = (String::new(), 0);
            if fields.iter().any(|(_, column)| column.is_some()) {
                let (range, is_last) = (found.start..found.end, split + 1 == splits.len());
                let bytes;
                (bytes, origin_bytes) = self
                    .cursors
                    .read(stores, (file, &self.survey.packing), range, is_last)
                    .await?;
                let (length, hash) = (found.end - found.start, found.hash);
                let check = move || {
                    let is_same =
                        bytes.len() as u64 == length && hash.is_none_or(|it| it == xxh3_64(&bytes));
                    Ok(String::from_utf8(bytes.into()).ok().filter(|_| is_same))
                };
                text = blocking(&file.url, check)
                    .await?
                    .ok_or_else(|| file.changed())?;
            }
            Ok(Arc::new(SplitText {
                url: file.url.clone(),
                survey: self.survey.clone(),
                settings: self.settings.clone(),
                split,
                text: Arc::new(text),
                fields,
                origin_bytes,
            }) as _)
        })
    }
}

impl FolderFile for TextFile {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn type_of_values(&self, field: &Field) -> DataType {
        field.data_type().clone()
    }

    fn writes_null_as_word(&self) -> bool {
        false
    }
}

impl fmt::Debug for TextFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TextFile").field(&self.reference).finish()
    }
}
