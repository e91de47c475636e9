//! A segment of format 1, as an earlier build wrote it.

use std::{fs, path::Path, sync::Arc};

use arrow::{array::*, datatypes::Int32Type};
use hangar_store::ChunkKey;

use crate::support::{KIB, decode_all, key, open};

const FIXTURE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../testdata/segment-v1/hangar-0000000000000001.segment"
);

/// A column for each encoding, named after it.
fn columns() -> Vec<(ChunkKey, ArrayRef)> {
    let rows = || 0..2100i32;
    let price = |row| {
        if row == 7 {
            f64::NAN
        } else {
            f64::from(row % 90) / 100.0
        }
    };
    let comment = |row| format!("naïve comment number {row} of the fixture");
    let columns: [(&str, ArrayRef); 10] = [
        (
            "packed",
            Arc::new(Decimal128Array::from_iter(
                rows().map(|row| (row % 9 > 0).then_some(i128::from(row % 13) * 100)),
            )),
        ),
        ("stepped", Arc::new(Int32Array::from_iter_values(rows()))),
        (
            "runs",
            Arc::new(Date32Array::from_iter_values(
                rows().map(|row| row / 400 % 3 * 1001 + row / 400),
            )),
        ),
        ("constant", Arc::new(Int64Array::from(vec![-5; 3]))),
        ("null", Arc::new(Int8Array::new_null(3))),
        (
            "alp",
            Arc::new(Float64Array::from_iter_values((0..200).map(price))),
        ),
        (
            "dictionary",
            Arc::new(StringViewArray::from_iter_values(
                (0..99).map(|row| comment(row % 3)),
            )),
        ),
        (
            "fsst",
            Arc::new(StringViewArray::from_iter_values((0..300).map(comment))),
        ),
        ("text", Arc::new(StringArray::from(vec!["a", "", "é"]))),
        (
            "plain",
            Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>([
                Some(vec![Some(1), None]),
                None,
            ])),
        ),
    ];
    let keyed = |(name, array): (&str, ArrayRef)| {
        (
            ChunkKey {
                column: name.into(),
                data_type: array.data_type().clone(),
                ..key(0)
            },
            array,
        )
    };
    columns.map(keyed).into()
}

#[test]
fn the_first_format_still_opens() {
    let folder = tempfile::tempdir().unwrap();
    fs::copy(
        FIXTURE,
        folder.path().join(Path::new(FIXTURE).file_name().unwrap()),
    )
    .unwrap();
    let store = open(folder.path(), 64 * KIB);
    for (key, array) in columns() {
        let chunk = store.get(&key).unwrap();
        assert_eq!(chunk.encoding(), &*key.column);
        assert_eq!(decode_all(&chunk)[0].to_data(), array.to_data());
    }
}
