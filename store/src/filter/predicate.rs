use std::{fmt, ops::Bound, sync::Arc};

use arrow::{
    array::{ArrayRef, BooleanArray},
    buffer::BooleanBuffer,
    datatypes::DataType,
    error::ArrowError,
};

use crate::base::error::{Result, StoreError};

/// A function that answers for each row of an array. It must depend on the row's value alone.
pub type RowTest = Arc<dyn Fn(&ArrayRef) -> Result<BooleanArray, ArrowError> + Send + Sync>;

/// A condition on one column. A row passes only where SQL says TRUE.
///
/// Constants are one-row arrays of the chunk's type. Values compare as in Arrow's kernels, so
/// floats follow the total order: -0.0 is below 0.0, and NaN equals itself.
#[derive(Clone)]
#[non_exhaustive]
pub enum Predicate {
    /// The value lies between two ends. See also [`Predicate::equal`].
    Range {
        /// The low end.
        lower: Bound<ArrayRef>,
        /// The high end.
        upper: Bound<ArrayRef>,
    },
    /// The value differs from the constant.
    NotEqual(ArrayRef),
    /// `IN` or `NOT IN`.
    In {
        /// The list, as an array of the chunk's type. With a null in it, `NOT IN` passes nothing.
        values: ArrayRef,
        /// Whether this is `NOT IN`.
        negated: bool,
    },
    /// `IS NULL`.
    IsNull,
    /// `IS NOT NULL`.
    IsNotNull,
    /// Case-sensitive `LIKE` or `NOT LIKE`, with `\` as the escape.
    Like {
        /// The pattern.
        pattern: String,
        /// Whether this is `NOT LIKE`.
        negated: bool,
    },
    /// Bit `value - first` is set. For types stored as integers: also dates, times and decimals.
    InBitmap {
        /// The value that bit 0 stands for.
        first: i64,
        /// A bit for each value from `first` on.
        bits: BooleanBuffer,
    },
    /// Any other condition. It runs once per dictionary value where there is a dictionary, and
    /// otherwise, or if that fails, on the chosen rows alone. It sees nulls too.
    Opaque(RowTest),
}

impl Predicate {
    /// The value equals the constant.
    pub fn equal(constant: ArrayRef) -> Self {
        Self::Range {
            lower: Bound::Included(Arc::clone(&constant)),
            upper: Bound::Included(constant),
        }
    }

    /// The one-row constants that values are compared with.
    fn constants(&self) -> Vec<&ArrayRef> {
        match self {
            Self::Range { lower, upper } => [lower, upper].into_iter().filter_map(end_of).collect(),
            Self::NotEqual(constant) => vec![constant],
            _ => Vec::new(),
        }
    }

    /// Whether a null constant keeps every row from passing.
    pub(super) fn is_never_true(&self) -> bool {
        match self {
            Self::In {
                values,
                negated: true,
            } => values.logical_null_count() > 0,
            _ => self
                .constants()
                .iter()
                .any(|constant| constant.logical_null_count() > 0),
        }
    }

    pub(super) fn check(&self, column: &DataType) -> Result<()> {
        let mut arrays = self.constants();
        if let Some(long) = arrays.iter().find(|constant| constant.len() != 1) {
            let rows = long.len();
            return Err(StoreError::InvalidArgument(format!(
                "a constant has {rows} rows, not one"
            )));
        }
        if let Self::In { values, .. } = self {
            arrays.push(values);
        }
        match arrays.iter().find(|array| array.data_type() != column) {
            Some(other) => Err(StoreError::InvalidArgument(format!(
                "a constant of type {} cannot test a column of type {column}",
                other.data_type()
            ))),
            None => Ok(()),
        }
    }
}

fn end_of(bound: &Bound<ArrayRef>) -> Option<&ArrayRef> {
    match bound {
        Bound::Included(end) | Bound::Excluded(end) => Some(end),
        Bound::Unbounded => None,
    }
}

impl fmt::Debug for Predicate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let not = |negated: &bool| if *negated { "NOT " } else { "" };
        match self {
            Self::Range { lower, upper } => write!(f, "from {lower:?} to {upper:?}"),
            Self::NotEqual(constant) => write!(f, "<> {constant:?}"),
            Self::In { values, negated } => write!(f, "{}IN {values:?}", not(negated)),
            Self::IsNull => f.write_str("IS NULL"),
            Self::IsNotNull => f.write_str("IS NOT NULL"),
            Self::Like { pattern, negated } => write!(f, "{}LIKE {pattern:?}", not(negated)),
            Self::InBitmap { first, bits } => write!(f, "in {} bits from {first}", bits.len()),
            Self::Opaque(_) => f.write_str("opaque"),
        }
    }
}
