//! Folders whose files were written at different times, by different hands.

use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::DataType;
use hangar_origin::{OriginError, Origins};

use crate::support::*;

fn record(fields: Vec<(&str, ArrayRef)>) -> ArrayRef {
    Arc::new(StructArray::try_from(fields).unwrap())
}

fn list(values: ArrayRef) -> ArrayRef {
    let item = arrow::datatypes::Field::new_list_field(values.data_type().clone(), true);
    let offsets = arrow::buffer::OffsetBuffer::from_lengths([values.len()]);
    Arc::new(ListArray::new(item.into(), offsets, values, None))
}

fn word(text: &str) -> ArrayRef {
    Arc::new(StringArray::from(vec![text]))
}

fn null(data_type: DataType) -> ArrayRef {
    new_null_array(&data_type, 1)
}

#[tokio::test]
async fn columns_fields_and_keys_that_differ_only_in_case_are_one() {
    let lake = Lake::new();
    let user = |name, id| list(record(vec![(name, ints(&[id]))]));
    lake.add(
        "t/Day=1/f",
        vec![("Féé", ints(&[1])), ("s", user("userId", 2))],
    );
    lake.add(
        "t/day=2/f",
        vec![("S", user("userid", 4)), ("FÉÉ", ints(&[3]))],
    );
    let snapshot = lake.snapshot("t").await.unwrap();
    let names = snapshot.schema().fields().iter().map(|field| field.name());
    assert!(names.eq(["Féé", "s", "Day"]));
    assert_eq!(
        lake.rows("t").await.unwrap(),
        ["1|[{userId: 2}]|1", "3|[{userId: 4}]|2"]
    );

    // The first file's chunks stay valid. Those of the second, where `Féé` was null, must not.
    let [first, second] = [0, 1].map(|at| snapshot.files()[at].file_ref());
    assert_eq!(
        first,
        lake.snapshot("t/Day=1/f").await.unwrap().files()[0].file_ref()
    );
    assert_ne!(
        second,
        lake.snapshot("t/day=2/f").await.unwrap().files()[0].file_ref()
    );
    let elsewhere = Origins::new().open(second).await.unwrap();
    assert_eq!(
        texts(&elsewhere.statistics(snapshot.schema().field(0)).max),
        ["3"]
    );
}

#[tokio::test]
async fn a_file_that_holds_two_spellings_keeps_them_apart_in_every_file() {
    let lake = Lake::new();
    let both = |columns: Vec<(&'static str, ArrayRef)>| {
        [columns.clone(), vec![("s", record(columns))]].concat()
    };
    lake.add("t/0", both(vec![("id", ints(&[1])), ("fee", ints(&[2]))]));
    lake.add("t/1", both(vec![("Id", ints(&[3])), ("Fee", ints(&[4]))]));
    lake.add("t/2", both(vec![("id", ints(&[5])), ("ID", ints(&[6]))]));
    assert_eq!(
        lake.rows("t").await.unwrap(),
        [
            "1|2|{id: 1, fee: 2, ID: -, Id: -}|-|-",
            "-|4|{id: -, fee: 4, ID: -, Id: 3}|3|-",
            "5|-|{id: 5, fee: -, ID: 6, Id: -}|-|6",
        ]
    );
    lake.add("u/day=1/f", vec![("Day", word("Monday"))]);
    assert_eq!(lake.rows("u").await.unwrap(), ["Monday|1"]);
}

#[tokio::test]
async fn a_column_of_nulls_takes_the_type_of_the_other_files() {
    let nulls = || null(DataType::Float64);
    let pair = |note| record(vec![("n", ints(&[1])), ("note", note)]);
    for (values, blank, expected) in [
        (word("hi"), nulls(), ["hi", "-"]),
        (
            ints(&[9_007_199_254_740_993]),
            nulls(),
            ["9007199254740993", "-"],
        ),
        (ints(&[1]), null(DataType::Utf8), ["1", "-"]),
        (list(word("hi")), nulls(), ["[hi]", "-"]),
        (
            word("hi"),
            null(list(ints(&[1])).data_type().clone()),
            ["hi", "-"],
        ),
        (list(word("hi")), list(nulls()), ["[hi]", "[-]"]),
        (
            pair(word("hi")),
            pair(nulls()),
            ["{n: 1, note: hi}", "{n: 1, note: -}"],
        ),
        (null(DataType::Utf8), nulls(), ["-", "-"]),
    ] {
        for blank_name in ["t/a", "t/z"] {
            let lake = Lake::new();
            lake.add("t/m", vec![("c", values.clone())]);
            lake.add(blank_name, vec![("c", blank.clone())]);
            let mut rows = lake.rows("t").await.unwrap();
            rows.rotate_left(usize::from(blank_name == "t/a"));
            assert_eq!(rows, expected);
        }
    }
    // A wider type of the same kind is no mere guess.
    let lake = Lake::new();
    lake.add("t/0", vec![("c", Arc::new(Int32Array::from(vec![1])))]);
    lake.add("t/1", vec![("c", null(DataType::Int64))]);
    assert_eq!(types(&lake.snapshot("t").await.unwrap()), ["c Int64"]);
}

#[tokio::test]
async fn notes_beside_the_data_are_passed_over_and_read_once() {
    let lake = Lake::new();
    for name in ["t/README.md", "t/manifest", "t/k=x/f.parquet.md5", "t/x"] {
        lake.add_bytes(name, &name.as_bytes()[2..]);
    }
    let error = lake.snapshot("t").await.unwrap_err();
    assert!(matches!(error, OriginError::NoFiles { .. }), "{error}");
    lake.add_ints("t/k=1/a", &[1]);
    let snapshot = lake.snapshot("t").await.unwrap();
    assert_eq!(snapshot.skipped_files(), 4);
    assert_eq!(types(&snapshot), ["n Int64", "k Int64"]);

    let before = lake.origins.counters().requests;
    lake.add_ints("t/k=2/b", &[2]);
    assert_eq!(lake.snapshot("t").await.unwrap().skipped_files(), 4);
    assert_eq!(
        lake.origins.counters().requests,
        before + 2,
        "a listing and one footer"
    );
    assert_names(
        lake.snapshot("t/manifest").await.unwrap_err(),
        &["manifest"],
    );
    lake.add_bytes("t/cut", b"PA");
    assert_names(
        lake.snapshot("t").await.unwrap_err(),
        &["t/cut", "truncated"],
    );
}
