//! Decoding gives back what went in, and the statistics are exact.

use std::{collections::HashSet, sync::Arc};

use arrow::{
    array::*,
    compute::{SortOptions, cast, filter},
    datatypes::DataType,
};
use hangar_store::{BLOCK_ROWS, Chunk, ChunkBuilder, DistinctSketch, Selection, Simd};
use rand::{Rng, rngs::StdRng};

use crate::{
    arrays::{self, seeds},
    support::{chunk_of, decode_all, masks, seeded},
};

/// Pushes in uneven slices, and reads the result back from misaligned bytes.
fn build_in_pieces(rng: &mut StdRng, array: &ArrayRef) -> Chunk {
    let mut builder = ChunkBuilder::new(array.data_type().clone());
    let mut pushed = 0;
    while pushed < array.len() {
        let len = rng.random_range(0..=array.len()).min(array.len() - pushed);
        builder.push(&array.slice(pushed, len)).unwrap();
        pushed += len;
    }
    let shifted = [&[0], &builder.finish().unwrap().to_bytes()[..]].concat();
    Chunk::from_bytes(bytes::Bytes::from(shifted).slice(1..)).unwrap()
}

fn assert_same(found: &ArrayRef, expected: &ArrayRef, context: &str) {
    found.to_data().validate_full().unwrap();
    assert_eq!(
        (found.data_type(), found.len()),
        (expected.data_type(), expected.len()),
        "{context}"
    );
    // Equal data is equal bit for bit. Unions and runs can be equal with different layouts.
    let same = if matches!(
        found.data_type(),
        DataType::Union(..) | DataType::RunEndEncoded(..)
    ) {
        let order = make_comparator(found, expected, SortOptions::default()).unwrap();
        (0..found.len()).all(|row| order(row, row).is_eq())
    } else {
        found.to_data() == expected.to_data()
    };
    assert!(same, "{context}: {found:?} is not {expected:?}");
}

fn extremes(array: &ArrayRef) -> Option<[ArrayRef; 2]> {
    let order = make_comparator(array, array, SortOptions::default()).unwrap();
    let valid = || (0..array.len()).filter(|&row| array.is_valid(row));
    let rows = [
        valid().min_by(|&a, &b| order(a, b))?,
        valid().max_by(|&a, &b| order(a, b))?,
    ];
    Some(rows.map(|row| array.slice(row, 1)))
}

fn assert_statistics(chunk: &Chunk, array: &ArrayRef) {
    let (summary, context) = (chunk.summary(), format!("{chunk:?}"));
    assert_eq!(summary.null_count, array.logical_null_count(), "{context}");
    if summary.distinct.is_none() {
        return assert!(summary.min.is_none() && summary.max.is_none() && !summary.ascending);
    }
    let order = make_comparator(array, array, SortOptions::default()).unwrap();
    let ascending =
        array.null_count() == 0 && (1..array.len()).all(|row| order(row - 1, row).is_le());
    assert_eq!(summary.ascending, ascending, "{context}");
    let is_bytes = arrays::STRING_TYPES.contains(array.data_type());
    let Some(expected) = extremes(array) else {
        return assert!(summary.min.is_none());
    };
    for (found, expected) in [&summary.min, &summary.max].into_iter().zip(expected) {
        match found {
            Some(found) => assert_same(found, &expected, &context),
            None => assert!(is_bytes, "{context} has no bound"),
        }
    }
}

fn assert_round_trips(rng: &mut StdRng, arrays: Vec<ArrayRef>) -> HashSet<String> {
    let mut encodings = HashSet::new();
    for array in arrays {
        let chunk = build_in_pieces(rng, &array);
        assert_eq!(
            (chunk.rows(), chunk.blocks()),
            (array.len(), array.len().div_ceil(BLOCK_ROWS))
        );
        assert_statistics(&chunk, &array);
        for block in 0..chunk.blocks() {
            let rows = array.slice(block * BLOCK_ROWS, chunk.block_rows(block));
            assert_eq!(
                chunk.block_bounds().null_counts.value(block),
                rows.logical_null_count() as u64
            );
            for mask in masks(rng, rows.len()) {
                let expected = filter(&rows, &BooleanArray::new(mask.clone(), None)).unwrap();
                let selection = Selection::from_mask(mask);
                for simd in Simd::available() {
                    let (reader, context) = (
                        chunk.reader().with_simd(simd),
                        format!("{chunk:?} with {simd}"),
                    );
                    assert_same(
                        &reader.decode(block, &selection).unwrap(),
                        &expected,
                        &context,
                    );
                }
            }
        }
        encodings.extend(chunk.encoding().split('+').map(str::to_owned));
    }
    encodings
}

fn assert_covers(arrays: fn(&mut StdRng) -> Vec<ArrayRef>, wanted: &[&str]) {
    let mut used = HashSet::new();
    for mut rng in seeds().map(seeded) {
        let arrays = arrays(&mut rng);
        used.extend(assert_round_trips(&mut rng, arrays));
    }
    assert!(
        wanted.iter().all(|name| used.contains(*name)),
        "only {used:?} were used"
    );
}

#[test]
fn integers_come_back_from_every_encoding() {
    assert_covers(
        arrays::all_integers,
        &["constant", "packed", "stepped", "runs", "plain"],
    );
}

#[test]
fn floats_come_back_bit_for_bit() {
    assert_covers(arrays::all_floats, &["alp", "constant", "plain"]);
}

#[test]
fn strings_come_back_from_every_encoding() {
    assert_covers(arrays::all_strings, &["dictionary", "fsst", "text"]);
}

#[test]
fn every_other_type_comes_back_as_plain_arrow() {
    assert_covers(
        |rng| {
            [1, 8300]
                .into_iter()
                .flat_map(|rows| arrays::others(rng, rows))
                .collect()
        },
        &["plain"],
    );
}

#[test]
fn every_bit_width_comes_back() {
    let rng = &mut seeded(0);
    let of_width = |width| {
        Arc::new(UInt64Array::from_iter_values(
            (0..1100).map(|_| rng.random::<u64>() >> (64 - width)),
        )) as ArrayRef
    };
    let arrays = (1..=64).map(of_width).collect();
    assert_round_trips(rng, arrays);
}

#[test]
fn empty_and_all_null_columns_of_every_type_come_back() {
    let rng = &mut seeded(0);
    let others = arrays::others(rng, 1)
        .into_iter()
        .map(|array| array.data_type().clone());
    for data_type in others
        .chain(arrays::integer_types())
        .chain(arrays::STRING_TYPES)
    {
        assert_round_trips(
            rng,
            vec![new_empty_array(&data_type), new_null_array(&data_type, 70)],
        );
    }
}

#[test]
fn a_slice_keeps_nothing_of_the_rest_of_its_array() {
    let rng = &mut seeded(1);
    let mut arrays = arrays::others(rng, 8000);
    arrays.push(arrays::strings(rng, &DataType::Utf8View, 5, 8000));
    for array in arrays {
        let chunk = chunk_of(&array.slice(4003, 5));
        assert!(chunk.byte_len() < 3000, "{chunk:?}");
    }
}

#[test]
fn plain_blocks_and_dictionary_views_point_into_the_chunk() {
    let rng = &mut seeded(2);
    let halves = arrays::integers(rng, &DataType::Float16, 2, 1000);
    let modes: ArrayRef = Arc::new(StringViewArray::from(vec![
        "longer than twelve bytes";
        1000
    ]));
    for (array, buffer) in [(halves, 0), (modes, 1)] {
        let chunk = chunk_of(&array);
        let data = decode_all(&chunk)[0].to_data();
        assert!(
            chunk
                .to_bytes()
                .as_ptr_range()
                .contains(&data.buffers()[buffer].as_ptr())
        );
        assert!(
            data.buffers()[buffer].capacity() <= 2000,
            "memory accounting sees only the buffer"
        );
    }
}

#[test]
fn typical_columns_take_few_bits_a_row() {
    const ROWS: i64 = 4 * BLOCK_ROWS as i64;
    let rng = &mut seeded(3);
    let mut draws = |below: i64| {
        (0..ROWS)
            .map(|_| rng.random_range(0..below))
            .collect::<Vec<_>>()
            .into_iter()
    };
    let days =
        TimestampSecondArray::from_iter_values(draws(1000).map(|day| 1_700_000_000 + day * 86_400));
    let prices = Float64Array::from_iter_values(draws(60_000).map(|cents| cents as f64 / 100.0));
    let modes =
        StringViewArray::from_iter_values(draws(7).map(|mode| format!("shipping mode {mode}")));
    let sorted = Int64Array::from_iter_values(0..ROWS);
    let runs = Int64Array::from_iter_values((0..ROWS).map(|row| row / 500 * 7919 % 100_003));
    let cases: [(&dyn Array, usize); 5] = [
        (&days, 10),
        (&prices, 16),
        (&modes, 3),
        (&sorted, 10),
        (&runs, 0),
    ];
    for (array, bits) in cases {
        let chunk = chunk_of(array);
        assert!(
            chunk.byte_len() * 8 <= (bits + 1) * array.len(),
            "{chunk:?}"
        );
    }
}

#[test]
fn distinct_counts_are_close_and_merge() {
    for count in [0, 1, 7, 150, 3000, 100_000] {
        let numbers = Int64Array::from_iter_values((0..count).map(|n| n * 32));
        for array in [
            cast(&numbers, &DataType::Utf8View).unwrap(),
            Arc::new(numbers),
        ] {
            let (len, mut merged) = (array.len(), DistinctSketch::default());
            for overlapping in [
                array.slice(0, len * 2 / 3),
                array.slice(len / 3, len - len / 3),
            ] {
                merged.merge(chunk_of(&overlapping).summary().distinct.as_ref().unwrap());
            }
            let estimate = merged.estimate();
            assert!(
                estimate.abs_diff(count as u64) * 100 <= count as u64 * 6,
                "{estimate} for {count}"
            );
        }
    }
}

#[test]
fn refining_a_selection_counts_among_the_chosen_rows() {
    let chosen = Selection::from_mask((0..200).map(|row| row % 3 == 0).collect());
    let refined = chosen.refine(&(0..chosen.count()).map(|index| index % 30 == 1).collect());
    assert_eq!(refined.indices().values(), &[3, 93, 183]);
    assert_eq!((refined.rows(), refined.count()), (200, 3));
}

#[test]
fn misuse_is_an_error_that_names_the_cause() {
    let mut builder = ChunkBuilder::new(DataType::Int64);
    let error = builder.push(&Int32Array::from(vec![1])).unwrap_err();
    assert_eq!(
        error.to_string(),
        "a chunk of Int64 cannot take rows of Int32"
    );
    assert!(builder.finish().is_err());

    let reader = chunk_of(&Int32Array::from(vec![1, 2])).reader();
    let message = |block, rows| {
        reader
            .decode(block, &Selection::all(rows))
            .unwrap_err()
            .to_string()
    };
    assert_eq!(message(1, 2), "a chunk of 1 blocks has no block 1");
    assert_eq!(
        message(0, 3),
        "a selection over 3 rows cannot choose from 2"
    );
}
