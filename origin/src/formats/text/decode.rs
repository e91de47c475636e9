//! Parses a split's text into batches. One pass fills all the columns that are wanted.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{FieldRef, Schema, SchemaRef};

use super::columns::build::Builder;
use super::settings::Settings;
use super::survey::record::Survey;
use super::syntax::cell::{Fault, line_ends};
use super::syntax::json::keys::Keys;
use super::syntax::rows::Rows;
use crate::error::{OriginError, Result};
use crate::formats::seam::data_file::{Batches, SplitBytes};

#[derive(Clone)]
pub(super) struct SplitText {
    pub url: Arc<str>,
    pub survey: Arc<Survey>,
    pub settings: Arc<Settings>,
    pub split: usize,
    pub text: Arc<String>,
    /// Each with its column of the file, if the file has it.
    pub fields: Vec<(FieldRef, Option<usize>)>,
    pub origin_bytes: u64,
}

impl SplitBytes for SplitText {
    fn origin_bytes(&self) -> u64 {
        self.origin_bytes
    }

    fn select(&self, keep: &dyn Fn(usize) -> bool) -> Arc<dyn SplitBytes> {
        let fields = self.fields.iter().enumerate().filter(|(at, _)| keep(*at));
        Arc::new(Self {
            fields: fields.map(|(_, field)| field.clone()).collect(),
            ..self.clone()
        })
    }

    fn decode(&self, batch_rows: usize, rows: Range<usize>) -> Batches {
        let fields = Vec::from_iter(self.fields.iter().map(|(field, _)| field.clone()));
        let mut targets = vec![Vec::new(); self.survey.shapes.len()];
        for (position, (_, column)) in self.fields.iter().enumerate() {
            column
                .iter()
                .for_each(|&column| targets[column].push(position));
        }
        Box::new(Decoder {
            split: self.clone(),
            schema: Arc::new(Schema::new(fields)),
            keys: self.survey.keys.clone(),
            targets,
            batch_rows: batch_rows.max(1),
            wanted: rows.start..rows.end.min(self.survey.splits[self.split].rows),
            row: 0,
            at: 0,
        })
    }
}

impl fmt::Debug for SplitText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "split {} of {}", self.split, self.url)
    }
}

struct Decoder {
    split: SplitText,
    schema: SchemaRef,
    keys: Keys,
    /// For each column of the file, the positions of the fields that read it.
    targets: Vec<Vec<usize>>,
    batch_rows: usize,
    wanted: Range<usize>,
    /// The next row, and where in the text to look for it.
    row: usize,
    at: usize,
}

impl Iterator for Decoder {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let count = self.wanted.len().min(self.batch_rows);
        let batch = (count > 0).then(|| self.batch(count))?;
        self.wanted.start = if batch.is_ok() {
            self.wanted.start + count
        } else {
            self.wanted.end
        };
        Some(batch)
    }
}

impl Decoder {
    fn batch(&mut self, count: usize) -> Result<RecordBatch> {
        let SplitText {
            url,
            survey,
            settings,
            text,
            fields,
            split,
            ..
        } = &self.split;
        let mut builders = Vec::with_capacity(fields.len());
        for (field, column) in fields {
            let shape = column.map(|column| &survey.shapes[column]);
            builders.push(Builder::new(field.data_type(), shape, settings, count));
        }
        let blame = |fault: Fault| {
            let line = survey.splits[*split].line + line_ends(&text.as_bytes()[..fault.at]);
            OriginError::invalid_line(url, line, fault.reason)
        };
        let mut rows = Rows::new(text, self.at, &survey.syntax, settings.skips_malformed);
        let (first, reads_any) = (self.wanted.start, fields.iter().any(|it| it.1.is_some()));
        while reads_any && self.row < first + count {
            if !rows.advance().map_err(blame)? {
                return Err(OriginError::Changed { url: url.clone() });
            }
            if let Some(row) = self.row.checked_sub(first) {
                let filled = rows.cells(&mut self.keys, |column, cell| {
                    for &position in self.targets.get(column).into_iter().flatten() {
                        // A JSON row need not have every key.
                        builders[position].fill(row);
                        let pushed = builders[position].push(cell);
                        pushed.map_err(|why| {
                            format!("in column {:?}, {why}", fields[position].0.name())
                        })?;
                    }
                    Ok(())
                });
                filled.map_err(blame)?;
            }
            self.row += 1;
        }
        self.at = rows.span().1;

        builders.iter_mut().for_each(|builder| builder.fill(count));
        let columns: Result<_, _> = builders.into_iter().map(Builder::finish).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(count));
        (columns.and_then(|columns| {
            RecordBatch::try_new_with_options(self.schema.clone(), columns, &options)
        }))
        .map_err(|error| OriginError::invalid_text(url, error))
    }
}
