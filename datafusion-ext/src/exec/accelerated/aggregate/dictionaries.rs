//! Stands a small number in for each string of a key that a join has repeated.
//!
//! A fact table joined to `item` may be grouped by four of the item's strings. The join passes them on as
//! codes, by which each string is looked up only once here. The groups are then found by numbers alone.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, DictionaryArray, RecordBatch, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type};
use datafusion::common::{Result, internal_datafusion_err};
use hangar_compute::{Groups, KeyLayout};
use parking_lot::Mutex;

use super::Aggregation;
use crate::base::batch::batch_like;
use crate::exec::accelerated::claim::Claim;
use crate::exec::accelerated::node::Task;

/// `fields`, with numbers at the positions in `numbered`.
pub(super) fn with_numbers(fields: &[Arc<Field>], numbered: &[usize]) -> SchemaRef {
    let fields =
        fields
            .iter()
            .enumerate()
            .map(|(position, field)| match numbered.contains(&position) {
                true => Arc::new(Field::new(field.name(), DataType::UInt32, true)),
                false => Arc::clone(field),
            });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// The strings so far of each key that is numbered, for all feeders.
#[derive(Default)]
pub(super) struct Dictionaries(Vec<(usize, Dictionary)>);

/// Empty once its strings have been taken.
type Dictionary = Mutex<Option<(Groups, Claim)>>;

/// Those strings, once they are all known.
pub(super) struct Strings(Vec<(usize, ArrayRef, Claim)>);

impl Dictionaries {
    pub(super) fn new(aggregation: &Aggregation, task: &Task) -> Result<Self> {
        let layout = KeyLayout::new([DataType::Utf8View]);
        let layout = layout.ok_or_else(|| internal_datafusion_err!("strings are no keys"))?;
        let empty = || {
            (
                Groups::new(&layout),
                Claim::new("HangarDictionary", false, &task.context),
            )
        };
        let keys = aggregation.numbered.iter();
        Ok(Self(
            keys.map(|&key| (key, Mutex::new(Some(empty())))).collect(),
        ))
    }

    pub(super) fn number(&self, keys: &mut [ArrayRef]) -> Result<()> {
        let mut ids = Vec::new();
        for (key, dictionary) in &self.0 {
            if let Some((strings, claim)) = &mut *dictionary.lock() {
                strings.assign(&keys[*key..=*key], &mut ids)?;
                claim.resize(strings.bytes())?;
            }
            keys[*key] = Arc::new(UInt32Array::from(Vec::from_iter(
                ids.iter().map(|&id| id as u32),
            )));
        }
        Ok(())
    }

    pub(super) fn finish(&self) -> Result<Strings> {
        let mut all = Vec::new();
        for (key, dictionary) in &self.0 {
            if let Some((strings, claim)) = dictionary.lock().take() {
                all.push((*key, strings.into_keys()?.swap_remove(0), claim));
            }
        }
        Ok(Strings(all))
    }
}

impl Strings {
    /// `batch` with strings again. They stay codes `for_aggregate`, which numbers them in its turn.
    pub(super) fn restore(
        &self,
        batch: RecordBatch,
        schema: &SchemaRef,
        for_aggregate: bool,
    ) -> Result<RecordBatch> {
        let (_, mut columns, rows) = batch.into_parts();
        for (key, strings, _) in &self.0 {
            let numbers = columns[*key].as_primitive::<UInt32Type>();
            columns[*key] = match for_aggregate {
                true => Arc::new(DictionaryArray::try_new(
                    numbers.clone(),
                    Arc::clone(strings),
                )?),
                false => take(strings, numbers, None)?,
            };
        }
        batch_like(schema, columns, rows)
    }
}
