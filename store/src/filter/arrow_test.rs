//! A predicate's positive test, and its evaluation on decoded values by Arrow's kernels.

use std::{
    cmp::Ordering,
    collections::HashSet,
    ops::Bound,
    slice::from_ref,
    sync::{Arc, OnceLock},
};

use arrow::{
    array::{Array, ArrayRef, BooleanArray, Datum, Scalar, StringArray, make_comparator},
    buffer::BooleanBuffer,
    compute::{
        SortOptions, cast,
        kernels::{cmp, comparison::like},
    },
    datatypes::DataType,
    error::ArrowError,
    row::{RowConverter, SortField},
};

use super::{Predicate, RowTest};
use crate::base::error::{Result, StoreError};
use crate::encoding::native::Native;

/// A longer list is hashed rather than compared value by value.
const LONGEST_COMPARED_LIST: usize = 8;

type Kernel = fn(&dyn Datum, &dyn Datum) -> Result<BooleanArray, ArrowError>;

pub(super) enum ArrowTest {
    Range(Bound<ArrayRef>, Bound<ArrayRef>),
    /// Equality is a list of one.
    List(List),
    Like {
        pattern: String,
        scalar: Scalar<ArrayRef>,
    },
    /// `bits` has no offset.
    Bitmap {
        first: i64,
        bits: BooleanBuffer,
        native: Native,
    },
    Opaque(RowTest),
}

pub(super) struct List {
    pub values: ArrayRef,
    /// The values in Arrow's row format, unless it does not cover their type.
    hashed: OnceLock<Option<(RowConverter, HashSet<Vec<u8>>)>>,
}

fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => values,
        other => other,
    }
}

impl ArrowTest {
    /// Absent for a predicate that looks at nothing but nulls.
    pub fn new(predicate: &Predicate, data_type: &DataType) -> Result<Option<Self>> {
        let list = |values: &ArrayRef| {
            Self::List(List {
                values: Arc::clone(values),
                hashed: OnceLock::new(),
            })
        };
        let unsuited = |test| {
            StoreError::InvalidArgument(format!("{test} cannot test a column of type {data_type}"))
        };
        Ok(Some(match predicate {
            Predicate::IsNull | Predicate::IsNotNull => return Ok(None),
            Predicate::Range {
                lower: Bound::Unbounded,
                upper: Bound::Unbounded,
            } => return Ok(None),
            Predicate::Range {
                lower: Bound::Included(low),
                upper: Bound::Included(high),
            } if Arc::ptr_eq(low, high) => list(low),
            Predicate::Range { lower, upper } => Self::Range(lower.clone(), upper.clone()),
            Predicate::NotEqual(values) | Predicate::In { values, .. } => list(values),
            Predicate::Like { pattern, .. } => {
                if !value_type(data_type).is_string() {
                    return Err(unsuited("LIKE"));
                }
                let scalar = cast(
                    &StringArray::from(vec![pattern.as_str()]),
                    value_type(data_type),
                )?;
                Self::Like {
                    pattern: pattern.clone(),
                    scalar: Scalar::new(scalar),
                }
            }
            Predicate::InBitmap { first, bits } => {
                let native = Native::of(value_type(data_type)).filter(|native| !native.is_float());
                let native = native.ok_or_else(|| unsuited("a bitmap"))?;
                Self::Bitmap {
                    first: *first,
                    bits: BooleanBuffer::new(bits.sliced(), 0, bits.len()),
                    native,
                }
            }
            Predicate::Opaque(test) => Self::Opaque(Arc::clone(test)),
        }))
    }

    /// A bit for each row. Only an opaque test's bits mean anything for null rows.
    pub fn evaluate(&self, array: &ArrayRef) -> Result<BooleanBuffer> {
        match self {
            Self::Range(lower, upper) => {
                let above = match lower {
                    Bound::Included(end) => compare(array, end, cmp::gt_eq, Ordering::is_ge)?,
                    Bound::Excluded(end) => compare(array, end, cmp::gt, Ordering::is_gt)?,
                    Bound::Unbounded => BooleanBuffer::new_set(array.len()),
                };
                Ok(match upper {
                    Bound::Included(end) => {
                        &above & &compare(array, end, cmp::lt_eq, Ordering::is_le)?
                    }
                    Bound::Excluded(end) => {
                        &above & &compare(array, end, cmp::lt, Ordering::is_lt)?
                    }
                    Bound::Unbounded => above,
                })
            }
            Self::List(list) => list.evaluate(array),
            Self::Like { scalar, .. } => Ok(true_rows(&like(array, scalar)?)),
            Self::Bitmap {
                first,
                bits,
                native,
            } => {
                let keys = native.keys(&cast(array, value_type(array.data_type()))?);
                Ok(keys
                    .into_iter()
                    .map(|key| has_key(*first, bits, key))
                    .collect())
            }
            Self::Opaque(test) => {
                let answers = test(array)?;
                if answers.len() != array.len() {
                    let why = format!(
                        "a predicate gave {} answers for {} rows",
                        answers.len(),
                        array.len()
                    );
                    return Err(StoreError::InvalidArgument(why));
                }
                Ok(true_rows(&answers))
            }
        }
    }
}

impl List {
    /// The positions of the values that are not null.
    pub fn positions(&self) -> impl Iterator<Item = usize> + use<> {
        let nulls = self.values.logical_nulls();
        (0..self.values.len())
            .filter(move |&row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)))
    }

    fn evaluate(&self, array: &ArrayRef) -> Result<BooleanBuffer> {
        if self.values.len() > LONGEST_COMPARED_LIST
            && let Some((converter, set)) = self.hashed.get_or_init(|| self.hash().ok())
        {
            let rows = converter.convert_columns(from_ref(array))?;
            return Ok(rows.iter().map(|row| set.contains(row.data())).collect());
        }
        self.positions()
            .try_fold(BooleanBuffer::new_unset(array.len()), |found, position| {
                Ok(&found
                    | &compare(
                        array,
                        &self.values.slice(position, 1),
                        cmp::eq,
                        Ordering::is_eq,
                    )?)
            })
    }

    fn hash(&self) -> Result<(RowConverter, HashSet<Vec<u8>>)> {
        let converter = RowConverter::new(vec![SortField::new(self.values.data_type().clone())])?;
        let rows = converter.convert_columns(from_ref(&self.values))?;
        Ok((
            converter,
            self.positions()
                .map(|position| rows.row(position).data().to_vec())
                .collect(),
        ))
    }
}

#[inline]
pub(super) fn has_key(first: i64, bits: &BooleanBuffer, key: i128) -> bool {
    usize::try_from(key - i128::from(first)).is_ok_and(|bit| bit < bits.len() && bits.value(bit))
}

fn true_rows(answers: &BooleanArray) -> BooleanBuffer {
    match answers.nulls() {
        Some(nulls) => answers.values() & nulls.inner(),
        None => answers.values().clone(),
    }
}

/// Arrow's kernels refuse nested types, which its comparators cover.
fn compare(
    array: &ArrayRef,
    constant: &ArrayRef,
    kernel: Kernel,
    holds: fn(Ordering) -> bool,
) -> Result<BooleanBuffer> {
    if let Ok(answers) = kernel(array, &Scalar::new(Arc::clone(constant))) {
        return Ok(true_rows(&answers));
    }
    let order = make_comparator(array, constant, SortOptions::default())?;
    Ok(BooleanBuffer::collect_bool(array.len(), |row| {
        holds(order(row, 0))
    }))
}
