//! The types that the JDBC driver needs.
//!
//! The driver writes each parameter into an array of the advertised type without converting it: a
//! timestamp's milliseconds land in an array of microseconds as they are, and 300 in an array of
//! bytes becomes 44. It reads an unsigned integer as signed, and cannot read a half float. So it is
//! offered types that it handles rightly. Other clients get the types of the query.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, IntervalUnit, Schema, TimeUnit};
use datafusion::common::ScalarValue;
use hangar_datafusion::Prepared;
use http::header::USER_AGENT;
use tonic::Status;

use super::plain::{self, exact_cast};
use crate::service::errors::invalid;
use crate::service::sessions::Caller;

const PRECISION: &str = "ARROW:FLIGHT:SQL:PRECISION";
const SCALE: &str = "ARROW:FLIGHT:SQL:SCALE";

/// It is chosen when a statement is prepared, and travels in its handle and tickets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, prost::Enumeration)]
#[repr(i32)]
pub(super) enum Dialect {
    Arrow = 0,
    Jdbc = 1,
    /// Every `UInt64` is a count, such as `row_number()`. It fits a `long`, so it stays one.
    JdbcWithCounts = 2,
}

impl Dialect {
    /// The driver does not name itself, so every Java client is taken for it.
    pub(super) fn of(caller: &Caller) -> Self {
        let agent = caller
            .headers
            .get(USER_AGENT)
            .and_then(|it| it.to_str().ok());
        match agent.is_some_and(|it| it.contains("grpc-java")) {
            true => Self::Jdbc,
            false => Self::Arrow,
        }
    }

    pub(super) fn for_statement(self, prepared: &Prepared) -> Self {
        match self {
            Self::Jdbc if !prepared.has_unsigned_source() => Self::JdbcWithCounts,
            other => other,
        }
    }

    /// The schema that a statement's result is advertised and sent with.
    pub(super) fn result_schema(self, schema: &Schema) -> Schema {
        let schema = plain::result_schema(schema);
        if self == Self::Arrow {
            return schema;
        }
        let fields = schema.fields().iter().map(|field| self.readable(field));
        Schema::new(fields.collect::<Vec<_>>())
    }

    fn readable(self, field: &FieldRef) -> FieldRef {
        use DataType::*;
        let data_type = match field.data_type() {
            UInt8 => Int16,
            UInt16 => Int32,
            UInt32 => Int64,
            UInt64 if self == Self::Jdbc => Decimal128(20, 0),
            Float16 => Float32,
            List(item) => List(self.readable(item)),
            LargeList(item) => LargeList(self.readable(item)),
            FixedSizeList(item, length) => FixedSizeList(self.readable(item), *length),
            Struct(fields) => Struct(fields.iter().map(|it| self.readable(it)).collect()),
            Map(entries, sorted) => Map(self.readable(entries), *sorted),
            other => other.clone(),
        };
        let mut field = Field::clone(field).with_data_type(data_type);
        if let Decimal128(precision, scale) | Decimal256(precision, scale) = *field.data_type() {
            field.metadata_mut().extend([
                (PRECISION.to_owned(), precision.to_string()),
                (SCALE.to_owned(), scale.to_string()),
            ]);
        }
        Arc::new(field)
    }

    pub(super) fn parameter_schema(self, prepared: &Prepared) -> Schema {
        let schema = plain::result_schema(prepared.parameters());
        let offer =
            |field: &FieldRef| Field::clone(field).with_data_type(self.bindable(field.data_type()));
        Schema::new(schema.fields().iter().map(offer).collect::<Vec<_>>())
    }

    fn bindable(self, data_type: &DataType) -> DataType {
        use DataType::*;
        match data_type {
            // Drivers bind nothing but NULL to a parameter of unknown type; as text it is of some use.
            Null => Utf8,
            _ if self == Self::Arrow => data_type.clone(),
            Timestamp(_, zone) => Timestamp(TimeUnit::Millisecond, zone.clone()),
            Time32(_) | Time64(_) => Time32(TimeUnit::Millisecond),
            Date64 => Date32,
            Int8 | Int16 | Int32 | UInt8 | UInt16 | UInt32 => Int64,
            Float16 => Float32,
            // The driver has no way to bind these.
            Interval(_) | Duration(_) | Decimal256(..) => Utf8,
            other => other.clone(),
        }
    }

    /// Turns values of the types that were offered into those of the statement's parameters.
    pub(super) fn restore(
        self,
        values: Vec<ScalarValue>,
        prepared: &Prepared,
    ) -> Result<Vec<ScalarValue>, Status> {
        if self == Self::Arrow {
            return Ok(values);
        }
        let mut parameters = prepared.parameters().fields().iter();
        let restore = |value: ScalarValue| match parameters.next() {
            Some(field) if value.data_type() == self.bindable(field.data_type()) => {
                restore(value, field.data_type()).map_err(|error| {
                    invalid(format_args!(
                        "parameter {} cannot be read: {error}",
                        field.name()
                    ))
                })
            }
            _ => Ok(value),
        };
        values.into_iter().map(restore).collect()
    }
}

/// A value that the parameter's type cannot hold keeps its own, so `tiny < 300` is true.
fn restore(value: ScalarValue, target: &DataType) -> datafusion::common::Result<ScalarValue> {
    let array = value.to_array()?;
    let restored = match (array.data_type(), target) {
        (_, DataType::Null) => return Ok(value),
        (DataType::Utf8, DataType::Interval(_) | DataType::Duration(_)) => {
            exact_cast(&array, &DataType::Interval(IntervalUnit::MonthDayNano))?
        }
        (DataType::Utf8, DataType::Decimal256(..)) => exact_cast(&array, target)?,
        (source, _) => match exact_cast(&array, target) {
            Ok(cast) if exact_cast(&cast, source).is_ok_and(|back| *back == *array) => cast,
            _ => return Ok(value),
        },
    };
    ScalarValue::try_from_array(&restored, 0)
}
