//! Builds an Arrow array of any type from cells. Each is read from its text straight into that
//! type, so a column that another file has widened to text keeps its spelling.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanBuilder, Decimal128Builder, Float64Builder, Int64Builder, ListArray,
    NullBufferBuilder, StringViewBuilder, StructArray,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Decimal128Type, DecimalType, FieldRef, Fields, TimeUnit};
use arrow::error::ArrowError;

use super::shape::Shape;
use super::typed::{Misfit, Style};
use crate::formats::text::settings::Settings;
use crate::formats::text::syntax::cell::{Cell, Kind};
use crate::formats::text::syntax::json::keys::Keys;
use crate::formats::text::syntax::json::scanner::Scanner;
use crate::formats::text::values::moment::{DAY, time_of_day};
use crate::formats::text::values::{boolean, is_null_word};
use crate::schema::conform::strict_cast;

const QUOTED_CHARS: usize = 60;

pub(crate) struct Builder<'a> {
    data_type: &'a DataType,
    style: Style<'a>,
    values: Values<'a>,
    pub rows: usize,
}

/// Each is cast at the end to the type that was asked for.
enum Values<'a> {
    Text(StringViewBuilder),
    Boolean(BooleanBuilder),
    /// With the least and the greatest that the type holds.
    Integer(Int64Builder, i64, i64),
    Decimal(Decimal128Builder, u8, i8),
    Double(Float64Builder),
    Date(Int64Builder),
    /// With the nanoseconds of the type's unit.
    Timestamp(Int64Builder, i64),
    Time(Int64Builder, i64),
    List(
        &'a FieldRef,
        Box<Builder<'a>>,
        Vec<usize>,
        NullBufferBuilder,
    ),
    Struct(&'a Fields, Keys, Vec<Builder<'a>>, NullBufferBuilder),
}

impl<'a> Builder<'a> {
    pub fn new(
        data_type: &'a DataType,
        shape: Option<&Shape>,
        settings: &'a Settings,
        rows: usize,
    ) -> Self {
        use DataType::*;
        let integers = || Int64Builder::with_capacity(rows);
        let decimals = || Decimal128Builder::with_capacity(rows);
        let nulls = NullBufferBuilder::new(rows);
        let values = match data_type {
            Boolean => Values::Boolean(BooleanBuilder::with_capacity(rows)),
            UInt64 => Values::Decimal(decimals(), 20, 0),
            _ if data_type.is_integer() => {
                let bits = data_type.primitive_width().unwrap_or(8) * 8;
                match data_type.is_signed_integer() {
                    true => Values::Integer(
                        integers(),
                        i64::MIN >> (64 - bits),
                        i64::MAX >> (64 - bits),
                    ),
                    false => Values::Integer(integers(), 0, (1 << bits) - 1),
                }
            }
            Decimal32(precision, scale)
            | Decimal64(precision, scale)
            | Decimal128(precision, scale)
            | Decimal256(precision, scale) => {
                Values::Decimal(decimals(), (*precision).min(38), *scale)
            }
            Float16 | Float32 | Float64 => Values::Double(Float64Builder::with_capacity(rows)),
            Date32 => Values::Date(integers()),
            Timestamp(unit, _) => Values::Timestamp(integers(), nanos_in(*unit)),
            Time64(unit) => Values::Time(integers(), nanos_in(*unit)),
            List(item) => {
                let items = Self::new(
                    item.data_type(),
                    shape.and_then(|it| it.parts.first()),
                    settings,
                    0,
                );
                Values::List(item, items.into(), Vec::new(), nulls)
            }
            Struct(fields) => {
                let part = |field: &'a FieldRef| {
                    let part = shape.and_then(|it| it.parts.get(it.keys.find(field.name())?));
                    Self::new(field.data_type(), part, settings, 0)
                };
                let names = Vec::from_iter(fields.iter().map(|field| field.name().clone()));
                Values::Struct(
                    fields,
                    names.into(),
                    fields.iter().map(part).collect(),
                    nulls,
                )
            }
            _ => Values::Text(StringViewBuilder::with_capacity(rows)),
        };
        Self {
            data_type,
            style: Style::new(shape, settings),
            values,
            rows: 0,
        }
    }

    /// The error quotes the value, and says why it does not fit.
    #[inline(always)]
    pub fn push(&mut self, cell: &Cell) -> Result<(), String> {
        // The commonest cells take a short way.
        let (text, style) = (&*cell.text, &self.style);
        let pushed = match &mut self.values {
            _ if cell.kind == Kind::Null => None,
            Values::Text(values) => values.try_append_value(text).ok(),
            Values::Integer(values, least, greatest) => (style.plain(text))
                .filter(|it| it.scale == 0 && (*least..=*greatest).contains(&it.value))
                .map(|it| values.append_value(it.value)),
            Values::Double(values) => style.plain_double(text).map(|it| values.append_value(it)),
            Values::Date(values) => style
                .plain_date(text)
                .map(|it| values.append_value(it.days.into())),
            _ => None,
        };
        if pushed.is_none() {
            return self.push_any(cell);
        }
        self.rows += 1;
        Ok(())
    }

    #[inline(never)]
    fn push_any(&mut self, cell: &Cell) -> Result<(), String> {
        let (text, style) = (&*cell.text, &self.style);
        let whole = |value: i128, unit: i64| {
            let units = i64::try_from(value / i128::from(unit)).ok();
            (units.filter(|_| value % i128::from(unit) == 0)).ok_or(Misfit::Invalid)
        };
        let pushed = match &mut self.values {
            _ if cell.kind == Kind::Null => {
                self.push_null();
                return Ok(());
            }
            Values::Text(values) => values.try_append_value(text).or(Err(Misfit::Invalid)),
            Values::Integer(values, least, greatest) => (style.scaled(text, 0))
                .and_then(|it| i64::try_from(it).or(Err(Misfit::Invalid)))
                .and_then(|it| {
                    (*least..=*greatest)
                        .contains(&it)
                        .then_some(it)
                        .ok_or(Misfit::Invalid)
                })
                .map(|it| values.append_value(it)),
            Values::Decimal(values, precision, scale) => match style.scaled(text, *scale) {
                Ok(it) if !Decimal128Type::is_valid_decimal_precision(it, *precision) => {
                    Err(Misfit::Invalid)
                }
                read => read.map(|it| values.append_value(it)),
            },
            Values::Double(values) => style.double(text).map(|it| values.append_value(it)),
            Values::Date(values) => (style.moment(text))
                .and_then(|it| {
                    if it.nanos == 0 {
                        Ok(it.days.into())
                    } else {
                        whole(it.instant(), DAY)
                    }
                })
                .map(|it| values.append_value(it)),
            Values::Timestamp(values, unit) => (style.moment(text))
                .and_then(|it| whole(it.instant(), *unit))
                .map(|it| values.append_value(it)),
            Values::Time(values, unit) => (time_of_day(text.trim(), true).ok_or(Misfit::Invalid))
                .and_then(|it| whole(it.into(), *unit))
                .map(|it| values.append_value(it)),
            Values::Boolean(values) => (boolean(text.trim()).or_else(|| flag(text.trim())))
                .map(|it| values.append_value(it))
                .ok_or(Misfit::Invalid),
            Values::List(..) | Values::Struct(..) => return self.push_nested(cell),
        };
        match pushed {
            Ok(()) => self.rows += 1,
            Err(misfit) => self.null_or(misfit, text)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn push_nested(&mut self, cell: &Cell) -> Result<(), String> {
        match (&mut self.values, cell.kind) {
            (Values::List(_, items, lengths, nulls), Kind::Array) => {
                let cells = Scanner::items(&cell.text);
                cells.iter().try_for_each(|item| items.push(item))?;
                lengths.push(cells.len());
                nulls.append_non_null();
            }
            (Values::Struct(_, keys, parts, nulls), Kind::Object) => {
                let mut members = Scanner::members(&cell.text);
                keys.place(&mut members);
                for member in &members {
                    if let Some(part) = member.column.and_then(|at| parts.get_mut(at)) {
                        part.push(&member.value)?;
                    }
                }
                parts.iter_mut().for_each(|part| part.fill(self.rows + 1));
                nulls.append_non_null();
            }
            _ => return self.null_or(Misfit::Invalid, &cell.text),
        }
        self.rows += 1;
        Ok(())
    }

    #[cold]
    fn null_or(&mut self, misfit: Misfit, text: &str) -> Result<(), String> {
        if is_null_word(text.trim()) {
            self.push_null();
            return Ok(());
        }
        let text: String = text.chars().take(QUOTED_CHARS).collect();
        Err(match misfit {
            Misfit::Invalid => format!("{text:?} is not a value of type {}", self.data_type),
            Misfit::Ambiguous(option) => {
                format!("{text:?} has two readings; set the option '{option}'")
            }
        })
    }

    /// Adds nulls until it has `rows` rows.
    #[inline]
    pub fn fill(&mut self, rows: usize) {
        while self.rows < rows {
            self.push_null();
        }
    }

    fn push_null(&mut self) {
        self.rows += 1;
        match &mut self.values {
            Values::Text(values) => values.append_null(),
            Values::Boolean(values) => values.append_null(),
            Values::Decimal(values, ..) => values.append_null(),
            Values::Double(values) => values.append_null(),
            Values::Integer(values, ..)
            | Values::Date(values)
            | Values::Timestamp(values, _)
            | Values::Time(values, _) => values.append_null(),
            Values::List(_, _, lengths, nulls) => {
                lengths.push(0);
                nulls.append_null();
            }
            Values::Struct(_, _, parts, nulls) => {
                parts.iter_mut().for_each(Self::push_null);
                nulls.append_null();
            }
        }
    }

    pub fn finish(self) -> Result<ArrayRef, ArrowError> {
        let array: ArrayRef = match self.values {
            Values::Text(mut values) => Arc::new(values.finish()),
            Values::Boolean(mut values) => Arc::new(values.finish()),
            Values::Double(mut values) => Arc::new(values.finish()),
            Values::Decimal(mut values, precision, scale) => {
                Arc::new(values.finish().with_precision_and_scale(precision, scale)?)
            }
            Values::Date(mut values) => strict_cast(&values.finish(), &DataType::Int32)?,
            Values::Integer(mut values, ..)
            | Values::Timestamp(mut values, _)
            | Values::Time(mut values, _) => Arc::new(values.finish()),
            Values::List(item, items, lengths, mut nulls) => {
                let offsets = OffsetBuffer::from_lengths(lengths);
                Arc::new(ListArray::try_new(
                    item.clone(),
                    offsets,
                    items.finish()?,
                    nulls.finish(),
                )?)
            }
            Values::Struct(fields, _, parts, mut nulls) => {
                let parts = parts
                    .into_iter()
                    .map(Self::finish)
                    .collect::<Result<_, _>>()?;
                Arc::new(StructArray::try_new_with_length(
                    fields.clone(),
                    parts,
                    nulls.finish(),
                    self.rows,
                )?)
            }
        };
        strict_cast(&array, self.data_type)
    }
}

fn nanos_in(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

/// The other spellings of a column that is declared `BOOLEAN`.
fn flag(text: &str) -> Option<bool> {
    let is_any = |words: [&str; 4]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
    let is_true = is_any(["1", "t", "y", "yes"]);
    (is_true || is_any(["0", "f", "n", "no"])).then_some(is_true)
}
