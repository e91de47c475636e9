//! Small columns that between them use every encoding, and most of Arrow's layouts.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, Float64Array, Int32Array, Int32Builder, Int64Array, MapBuilder, NullArray,
    RunArray, StringArray, StringBuilder, StructArray, UnionArray,
};
use arrow::compute::cast;
use arrow::datatypes::Field;
use hangar_store::{BLOCK_ROWS, Chunk, ChunkBuilder};

pub fn chunk_of(array: &dyn Array) -> Chunk {
    let mut builder = ChunkBuilder::new(array.data_type().clone());
    builder.push(array).unwrap();
    builder.finish().unwrap()
}

pub fn samples() -> Vec<ArrayRef> {
    [numbers(), strings(), nested()].concat()
}

fn as_type(array: &dyn Array, data_type: &str) -> ArrayRef {
    cast(array, &data_type.parse().unwrap()).unwrap()
}

fn integers(rows: usize, value: fn(i64) -> Option<i64>) -> Int64Array {
    (0..).take(rows).map(value).collect()
}

fn few_integers() -> Int64Array {
    integers(40, |row| (row % 9 > 0).then_some(row % 13 * 5))
}

fn few_strings() -> StringArray {
    let word = |row: usize| ["", "é", "the name of a longer value"].get(row % 4);
    (0..40).map(word).collect()
}

fn numbers() -> Vec<ArrayRef> {
    let price = |row: i32| match row {
        7 => f64::NAN,
        _ => f64::from(row % 90) / 100.0,
    };
    let prices = Float64Array::from_iter_values((0..200).map(price));
    let mut columns = vec![
        as_type(&integers(1100, |row| Some(row * row % 13)), "Int16"),
        as_type(
            &integers(1030, |row| Some(row * row % 7 * 99 + row % 2)),
            "Int32",
        ),
        as_type(&integers(2100, |row| Some(row / 8)), "Int64"),
        as_type(
            &integers(BLOCK_ROWS + 9, |row| Some(row / 1500 % 3)),
            "Date32",
        ),
        as_type(&integers(20, |row| Some(row << 58 | row)), "UInt64"),
        as_type(&integers(3, |_| Some(-5)), "Int8"),
        as_type(&integers(3, |_| None), "Int8"),
        as_type(&prices, "Float32"),
        as_type(&prices, "Float64"),
    ];
    let others = [
        "Boolean",
        "UInt8",
        "Float16",
        "Decimal128(20, 2)",
        "Decimal256(70, 30)",
        "Timestamp(ms)",
    ];
    columns.extend(others.map(|data_type| as_type(&few_integers(), data_type)));
    columns
}

fn strings() -> Vec<ArrayRef> {
    let distinct = |rows| {
        let text = |row| {
            format!("the naïve name of row {row}, at such a length as repays a table of symbols")
        };
        StringArray::from_iter_values((0..rows).map(text))
    };
    vec![
        as_type(&few_strings(), "Utf8View"),
        as_type(&few_strings(), "LargeUtf8"),
        as_type(&few_strings(), "Binary"),
        as_type(&distinct(5), "Utf8"),
        as_type(&distinct(5), "BinaryView"),
        as_type(&distinct(120), "Utf8View"),
        as_type(&as_type(&distinct(3), "Binary"), "FixedSizeBinary(72)"),
    ]
}

fn nested() -> Vec<ArrayRef> {
    let (integers, strings) = (few_integers().slice(0, 5), few_strings().slice(0, 5));
    let member = |name, array: ArrayRef| {
        let field = Field::new(name, array.data_type().clone(), true);
        (Arc::new(field), array)
    };
    let mut map = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    map.keys().append_value("k");
    map.values().append_value(1);
    map.append(true).unwrap();
    map.append(false).unwrap();
    let union = |offsets: Option<Vec<i32>>| {
        let members = [
            member("i", Arc::new(integers.clone())),
            member("s", Arc::new(strings.clone())),
        ];
        let (fields, children): (Vec<_>, Vec<_>) = members.into_iter().unzip();
        let (fields, ids) = ((0..).zip(fields).collect(), vec![0, 1, 1, 0, 1].into());
        Arc::new(UnionArray::try_new(fields, ids, offsets.map(Into::into), children).unwrap())
    };
    let run_ends = Int32Array::from(vec![2, 3, 7, 8, 9]);
    vec![
        union(None),
        union(Some(vec![0, 0, 1, 1, 2])),
        Arc::new(RunArray::try_new(&run_ends, &integers).unwrap()),
        as_type(&as_type(&integers, "List(Int64)"), "ListView(Int64)"),
        as_type(&integers, "List(Int64)"),
        as_type(&integers, "FixedSizeList(1 x Int64)"),
        as_type(&strings, "LargeList(Utf8View)"),
        as_type(&strings, "Dictionary(Int8, Utf8)"),
        Arc::new(StructArray::from(vec![
            member("a", Arc::new(integers)),
            member("b", Arc::new(NullArray::new(5))),
        ])),
        Arc::new(map.finish()),
        Arc::new(NullArray::new(5)),
    ]
}
