//! A chunk that opens decodes and filters alike by every route, and its rows encode again.

use std::cmp::Ordering;
use std::ops::Bound;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, make_comparator};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{SortOptions, cast, filter};
use arrow::datatypes::{DataType, Int64Type};
use arrow::util::display::array_value_to_string;
use hangar_store::{Chunk, Predicate, Selection, Simd};
use xxhash_rust::xxh3::xxh3_64;

use super::columns::{chunk_of, samples};
use crate::Target;

pub struct Chunks;

impl Target for Chunks {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let bytes = |column: &ArrayRef| chunk_of(column).to_bytes().to_vec();
        samples().iter().map(bytes).collect()
    }

    fn check(&self, input: &[u8]) -> bool {
        let mut bytes = input.to_vec();
        if let Some((header, rest)) = bytes.split_at_mut_checked(20) {
            header[12..].copy_from_slice(&xxh3_64(rest).to_le_bytes());
        }
        let Ok(chunk) = Chunk::from_bytes(bytes.into()) else {
            return false;
        };
        let summary = chunk.summary();
        assert!(summary.null_count <= chunk.rows() && !chunk.encoding().is_empty());
        summary.distinct.as_ref().map(|sketch| sketch.estimate());

        // One byte can stand for a whole block, so an input may have very many.
        for block in 0..chunk.blocks().min(2) {
            let values = decode(&chunk, block);
            let rebuilt = Chunk::from_bytes(chunk_of(&values).to_bytes()).unwrap();
            assert_same(&decode(&rebuilt, 0), &values);
            for (predicate, expected) in predicates(&values) {
                // Only the checksum vouches for a chunk's bounds, and this one's was repaired.
                passing(&chunk, block, &predicate);
                assert_eq!(passing(&rebuilt, 0, &predicate), expected, "{predicate:?}");
            }
        }
        true
    }
}

fn assert_same(a: &ArrayRef, b: &ArrayRef) {
    let same = match a.data_type() {
        // These can be equal with different layouts.
        DataType::Union(..) | DataType::RunEndEncoded(..) => {
            let order = make_comparator(a, b, SortOptions::default()).unwrap();
            a.len() == b.len() && (0..a.len()).all(|row| order(row, row).is_eq())
        }
        _ => a == b,
    };
    assert!(same, "{a:?} is not {b:?}");
}

/// One of each density at which the kernels change their method, each with an instruction set.
fn selections(rows: usize) -> impl Iterator<Item = (Selection, Simd)> {
    let choices: [fn(usize) -> bool; 3] =
        [|row| row % 2 == 0, |row| row % 101 == 1, |row| row % 17 > 0];
    let select = move |chosen| Selection::from_mask(BooleanBuffer::collect_bool(rows, chosen));
    let levels = Simd::available().into_iter().cycle();
    choices.into_iter().map(select).zip(levels)
}

fn decode(chunk: &Chunk, block: usize) -> ArrayRef {
    let rows = chunk.block_rows(block);
    let all = chunk.reader().decode(block, &Selection::all(rows)).unwrap();
    all.to_data().validate_full().unwrap();
    assert_eq!((all.len(), all.data_type()), (rows, chunk.data_type()));
    for (selection, simd) in selections(rows) {
        let some = chunk.reader().with_simd(simd).decode(block, &selection);
        let expected = filter(&all, &BooleanArray::new(selection.mask(), None));
        assert_same(&some.unwrap(), &expected.unwrap());
    }
    all
}

fn passing(chunk: &Chunk, block: usize, predicate: &Predicate) -> BooleanBuffer {
    let rows = chunk.block_rows(block);
    let mut matcher = chunk.matcher(predicate).unwrap();
    let all = matcher.filter(block, Selection::all(rows)).unwrap();
    assert!(all.is_empty() || matcher.may_match(block), "{predicate:?}");
    for (selection, simd) in selections(rows) {
        matcher = matcher.with_simd(simd);
        let expected = &all.mask() & &selection.mask();
        let some = matcher.filter(block, selection).unwrap();
        assert_eq!(some.mask(), expected, "{predicate:?}");
    }
    all.mask()
}

/// Predicates that suit `values`, each with the rows that pass, as found one by one.
fn predicates(values: &ArrayRef) -> Vec<(Predicate, BooleanBuffer)> {
    let (rows, nulls) = (values.len(), values.logical_nulls());
    let is_valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
    let rows_where = |holds: &dyn Fn(usize) -> bool| {
        BooleanBuffer::collect_bool(rows, |row| is_valid(row) && holds(row))
    };
    let mut predicates = vec![(Predicate::IsNull, !&rows_where(&|_| true))];
    let Some(middle) = (rows / 2..rows).find(|&row| is_valid(row)) else {
        return predicates;
    };

    let order = make_comparator(values, values, SortOptions::default()).unwrap();
    let compared = |holds: fn(Ordering) -> bool| rows_where(&|row| holds(order(row, middle)));
    let constant = values.slice(middle, 1);
    let above = Predicate::Range {
        lower: Bound::Excluded(constant.clone()),
        upper: Bound::Unbounded,
    };
    let listed = middle..rows.min(middle + 12);
    let list = Predicate::In {
        values: values.slice(middle, listed.len()),
        negated: false,
    };
    let is_listed = |row| listed.clone().any(|other| order(row, other).is_eq());
    predicates.extend([
        (Predicate::NotEqual(constant), compared(Ordering::is_ne)),
        (above, compared(Ordering::is_gt)),
        (list, rows_where(&is_listed)),
    ]);

    let text = |row| array_value_to_string(values, row).unwrap();
    if values.data_type().is_string() {
        let like = |pattern: &str| Predicate::Like {
            pattern: pattern.to_owned(),
            negated: false,
        };
        predicates.extend([
            (
                like("%name of%"),
                rows_where(&|row| text(row).contains("name of")),
            ),
            (
                like("the n%"),
                rows_where(&|row| text(row).starts_with("the n")),
            ),
        ]);
    } else if values.data_type().is_integer() {
        let keys = cast(values, &DataType::Int64).unwrap();
        let keys = keys.as_primitive::<Int64Type>();
        let bitmap = Predicate::InBitmap {
            first: -9,
            bits: BooleanBuffer::collect_bool(99, |bit| bit % 3 == 0),
        };
        let is_set = |row| {
            let key = keys.value(row);
            keys.is_valid(row) && (-9..90).contains(&key) && key % 3 == 0
        };
        predicates.push((bitmap, rows_where(&is_set)));
    }
    predicates
}
