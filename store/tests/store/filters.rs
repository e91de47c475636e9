//! Matchers choose the rows that Arrow's kernels choose.

use std::{
    cmp::Ordering,
    ops::Bound::{Excluded, Included, Unbounded},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use arrow::{
    array::*,
    buffer::BooleanBuffer,
    compute::{
        SortOptions, and_kleene, cast, concat, is_not_null, is_null,
        kernels::{cmp, comparison},
        not, or_kleene, take,
    },
    datatypes::{DataType, Int64Type},
    error::ArrowError,
};
use hangar_store::{BLOCK_ROWS, Predicate, Selection, Simd};
use rand::{Rng, rngs::StdRng, seq::IndexedRandom};

use crate::{
    arrays::{self, seeds},
    support::{chunk_of, masks, seeded},
};

type Case = (Predicate, BooleanArray);
type Kernel = fn(&dyn Datum, &dyn Datum) -> Result<BooleanArray, ArrowError>;

fn compare(
    array: &ArrayRef,
    constant: &ArrayRef,
    kernel: Kernel,
    holds: fn(Ordering) -> bool,
) -> BooleanArray {
    kernel(array, &Scalar::new(constant.clone())).unwrap_or_else(|_| {
        let order = make_comparator(array, constant, SortOptions::default()).unwrap();
        let known = and_kleene(
            &is_not_null(array).unwrap(),
            &vec![constant.logical_null_count() == 0; array.len()].into(),
        );
        known
            .unwrap()
            .values()
            .iter()
            .enumerate()
            .map(|(row, known)| known.then(|| holds(order(row, 0))))
            .collect()
    })
}

/// Every predicate that suits any type, with constants drawn from `pool`.
fn comparisons(rng: &mut StdRng, array: &ArrayRef, pool: &ArrayRef) -> Vec<Case> {
    let mut cases = vec![
        (Predicate::IsNull, is_null(array).unwrap()),
        (Predicate::IsNotNull, is_not_null(array).unwrap()),
    ];
    let equal = |constant: &ArrayRef| compare(array, constant, cmp::eq, Ordering::is_eq);
    for _ in 0..2 {
        let [a, b] = [(); 2].map(|()| pool.slice(rng.random_range(0..pool.len()), 1));
        let (from, above) = (
            compare(array, &a, cmp::gt_eq, Ordering::is_ge),
            compare(array, &a, cmp::gt, Ordering::is_gt),
        );
        let (to, below) = (
            compare(array, &b, cmp::lt_eq, Ordering::is_le),
            compare(array, &b, cmp::lt, Ordering::is_lt),
        );
        let range = |lower, upper| Predicate::Range { lower, upper };
        cases.extend([
            (
                range(Included(a.clone()), Excluded(b.clone())),
                and_kleene(&from, &below).unwrap(),
            ),
            (range(Excluded(a.clone()), Unbounded), above),
            (range(Unbounded, Included(b.clone())), to),
            (Predicate::equal(a.clone()), equal(&a)),
            (Predicate::NotEqual(b.clone()), not(&equal(&b)).unwrap()),
        ]);
    }
    for len in [0, 3, 24] {
        let rows =
            UInt32Array::from_iter_values((0..len).map(|_| rng.random_range(0..pool.len() as u32)));
        let values = take(pool, &rows, None).unwrap();
        let nothing =
            BooleanArray::new(BooleanBuffer::new_unset(array.len()), array.logical_nulls());
        let any = (0..len).fold(nothing, |any, row| {
            or_kleene(&any, &equal(&values.slice(row, 1))).unwrap()
        });
        cases.push((
            Predicate::In {
                values: values.clone(),
                negated: true,
            },
            not(&any).unwrap(),
        ));
        cases.push((
            Predicate::In {
                values,
                negated: false,
            },
            any,
        ));
    }
    let constant = pool.slice(0, 1);
    let null_or_above = move |array: &ArrayRef| {
        or_kleene(
            &is_null(array)?,
            &compare(array, &constant, cmp::gt, Ordering::is_gt),
        )
    };
    let expected = null_or_above(array).unwrap();
    cases.push((Predicate::Opaque(Arc::new(null_or_above)), expected));
    cases
}

/// Some of the array's own values, and some that it may not have.
fn pool(rng: &mut StdRng, array: &ArrayRef, foreign: &[ArrayRef]) -> ArrayRef {
    let rows =
        UInt32Array::from_iter_values((0..30).map(|_| rng.random_range(0..array.len() as u32)));
    let own = take(array, &rows, None).unwrap();
    concat(
        &foreign
            .iter()
            .chain([&own])
            .map(AsRef::as_ref)
            .collect::<Vec<_>>(),
    )
    .unwrap()
}

fn assert_matches(rng: &mut StdRng, array: &ArrayRef, cases: Vec<Case>) {
    let chunk = chunk_of(array);
    let masks: Vec<_> = (0..chunk.blocks())
        .map(|block| masks(rng, chunk.block_rows(block)))
        .collect();
    for (predicate, expected) in cases {
        let expected = expected.nulls().map_or(expected.values().clone(), |nulls| {
            expected.values() & nulls.inner()
        });
        for simd in Simd::available() {
            let matcher = chunk.matcher(&predicate).unwrap().with_simd(simd);
            for (block, masks) in masks.iter().enumerate() {
                let expected = expected.slice(block * BLOCK_ROWS, chunk.block_rows(block));
                assert!(
                    matcher.may_match(block) || expected.count_set_bits() == 0,
                    "{predicate:?} on {chunk:?}"
                );
                for mask in [
                    &BooleanBuffer::new_set(expected.len()),
                    masks.choose(rng).unwrap(),
                ] {
                    let found = matcher
                        .filter(block, Selection::from_mask(mask.clone()))
                        .unwrap();
                    let expected = &expected & mask;
                    let wrong = (&found.mask() ^ &expected).set_indices().next();
                    let wrong = wrong.map(|row| array.slice(block * BLOCK_ROWS + row, 1));
                    assert!(
                        wrong.is_none(),
                        "{predicate:?} on {chunk:?} with {simd} is wrong for {wrong:?}"
                    );
                    assert_eq!(found.count(), expected.count_set_bits());
                }
            }
        }
    }
}

#[test]
fn integers_compare_as_in_arrow() {
    for rng in &mut seeds().map(seeded).collect::<Vec<_>>() {
        for array in arrays::all_integers(rng) {
            let foreign = [2, 6, 7].map(|shape| arrays::integers(rng, array.data_type(), shape, 6));
            let pool = pool(rng, &array, &foreign);
            let cases = comparisons(rng, &array, &pool);
            assert_matches(rng, &array, cases);
        }
    }
}

#[test]
fn floats_compare_in_total_order() {
    for rng in &mut seeds().map(seeded).collect::<Vec<_>>() {
        for array in arrays::all_floats(rng) {
            let foreign =
                [2, 4, 4, 5].map(|shape| arrays::floats(rng, array.data_type(), shape, 8));
            let pool = pool(rng, &array, &foreign);
            let cases = comparisons(rng, &array, &pool);
            assert_matches(rng, &array, cases);
        }
    }
}

#[test]
fn strings_compare_as_in_arrow() {
    for rng in &mut seeds().map(seeded).collect::<Vec<_>>() {
        for array in arrays::all_strings(rng) {
            let foreign = [arrays::strings(rng, array.data_type(), 4, 10)];
            let pool = pool(rng, &array, &foreign);
            let cases = comparisons(rng, &array, &pool);
            assert_matches(rng, &array, cases);
        }
    }
}

#[test]
fn every_other_type_compares_as_in_arrow() {
    for rng in &mut seeds().map(seeded).collect::<Vec<_>>() {
        for array in arrays::others(rng, 300) {
            let cases = comparisons(rng, &array, &array);
            assert_matches(rng, &array, cases);
        }
    }
}

#[test]
fn like_matches_as_in_arrow() {
    let fixed = [
        "",
        "%",
        "%%",
        "_",
        "a%a",
        "%special%",
        "%special%requests%",
        "special %",
        "%the ",
        "%aaaa%",
        "%ïve 日%",
        "%100\\% %",
        "%x\\_y\\\\%",
        "%spec_al%",
        "%y\\",
        "%\n\0\n%",
        "%carefully carefully spec%",
        "0008%",
        "%absent%",
        "%aaa%",
        "%aaaaaaaaa%",
        "%the spec%",
        "%ial ial%",
    ];
    for rng in &mut seeds().map(seeded).collect::<Vec<_>>() {
        for (data_type, shape) in [
            (DataType::Utf8View, 4),
            (DataType::Utf8, 2),
            (DataType::LargeUtf8, 5),
            (DataType::Utf8, 6),
        ] {
            let array =
                arrays::strings(rng, &data_type, shape, if shape == 6 { 9300 } else { 2500 });
            let text = cast(&array, &DataType::Utf8).unwrap();
            let values: Vec<&str> = text.as_string::<i32>().iter().flatten().collect();
            let rare: Vec<&str> = values
                .iter()
                .copied()
                .filter(|value| value.contains(char::is_uppercase))
                .collect();
            let mut patterns: Vec<String> = fixed.map(String::from).into();
            for round in 0..24 {
                // Pieces of real values, half of them around a character that FSST escapes.
                let from = if round % 2 == 0 && !rare.is_empty() {
                    &rare
                } else {
                    &values
                };
                let value: Vec<char> = from.choose(rng).unwrap().chars().collect();
                let anchor = value
                    .iter()
                    .position(|c| c.is_uppercase())
                    .unwrap_or_else(|| rng.random_range(0..=value.len()));
                let piece = value
                    .iter()
                    .skip(anchor.saturating_sub(rng.random_range(0..4)))
                    .take(rng.random_range(1..13));
                patterns.push(format!("%{}%", piece.collect::<String>()));
            }
            let case = |pattern: String| {
                let scalar = Scalar::new(
                    cast(&StringArray::from(vec![pattern.as_str()]), &data_type).unwrap(),
                );
                let negated = rng.random_bool(0.3);
                let kernel: Kernel = if negated {
                    comparison::nlike
                } else {
                    comparison::like
                };
                (
                    Predicate::Like { pattern, negated },
                    kernel(&array, &scalar).unwrap(),
                )
            };
            let cases = patterns.into_iter().map(case).collect();
            assert_matches(rng, &array, cases);
        }
    }
}

#[test]
fn bitmaps_choose_the_keys_whose_bit_is_set() {
    for rng in &mut seeds().map(seeded).collect::<Vec<_>>() {
        for index in 0..arrays::INTEGER_SHAPES * 3 {
            let data_type = [DataType::Int64, DataType::Int32, DataType::UInt64][index % 3].clone();
            let array = arrays::integers(rng, &data_type, index / 3, 3100);
            let keys = cast(&array, &DataType::Decimal128(38, 0)).unwrap();
            let keys: &Decimal128Array = keys.as_primitive();
            let case = |len: usize| {
                let near =
                    keys.value(rng.random_range(0..keys.len())) - rng.random_range(0..=len) as i128;
                let first = near.clamp(i64::MIN.into(), i64::MAX.into());
                let bits = (0..len + 5)
                    .map(|_| rng.random_bool(0.4))
                    .collect::<BooleanBuffer>()
                    .slice(5, len);
                let is_set = |key: i128| {
                    usize::try_from(key - first).is_ok_and(|bit| bit < len && bits.value(bit))
                };
                let expected = keys.iter().map(|key| key.map(is_set)).collect();
                (
                    Predicate::InBitmap {
                        first: first as i64,
                        bits,
                    },
                    expected,
                )
            };
            let cases = [0, 9, 700, 40_001].map(case).into();
            assert_matches(rng, &array, cases);
        }
    }
}

#[test]
fn bounds_rule_out_blocks() {
    let numbers = Int64Array::from_iter_values(100_000..100_000 + 3 * BLOCK_ROWS as i64);
    let may_match = |array: &dyn Array, predicate| {
        let matcher = chunk_of(array).matcher(&predicate).unwrap();
        [0, 1, 2].map(|block| matcher.may_match(block))
    };
    let second = [false, true, false];
    assert_eq!(
        may_match(&numbers, Predicate::equal(Arc::new(numbers.slice(9000, 1)))),
        second
    );
    assert_eq!(
        may_match(
            &numbers,
            Predicate::InBitmap {
                first: 110_000,
                bits: BooleanBuffer::new_set(9)
            }
        ),
        second
    );
    assert_eq!(may_match(&numbers, Predicate::IsNull), [false; 3]);
    let text = cast(&numbers, &DataType::Utf8View).unwrap();
    assert_eq!(
        may_match(
            &text,
            Predicate::Like {
                pattern: "110%".into(),
                negated: false
            }
        ),
        second
    );
}

#[test]
fn an_opaque_predicate_runs_once_per_dictionary_value() {
    let chunk = chunk_of(&StringViewArray::from_iter_values(
        (0..20_000).map(|row| ["a", "b", "c"][row % 3]),
    ));
    let seen = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&seen);
    let predicate = Predicate::Opaque(Arc::new(move |array| {
        count.fetch_add(array.len(), Relaxed);
        cmp::eq(array, &StringViewArray::new_scalar("b"))
    }));
    let matcher = chunk.matcher(&predicate).unwrap();
    let passed = (0..3).map(|block| {
        matcher
            .filter(block, Selection::all(chunk.block_rows(block)))
            .unwrap()
            .count()
    });
    assert_eq!(passed.sum::<usize>(), 6667);
    assert_eq!(seen.load(Relaxed), 4, "three values and a null");
}

#[test]
fn an_opaque_predicate_fails_only_on_a_chosen_row() {
    let chunk = chunk_of(&StringViewArray::from_iter_values(
        (0..900).map(|row| ["1", "2", "x"][row % 3]),
    ));
    let predicate = Predicate::Opaque(Arc::new(|array| {
        let options = arrow::compute::CastOptions {
            safe: false,
            ..Default::default()
        };
        let numbers = arrow::compute::cast_with_options(array, &DataType::Int64, &options)?;
        Ok(BooleanArray::from_unary(
            numbers.as_primitive::<Int64Type>(),
            |number| number == 2,
        ))
    }));
    let matcher = chunk.matcher(&predicate).unwrap();
    let digits = Selection::from_mask((0..900).map(|row| row % 3 < 2).collect());
    assert_eq!(matcher.filter(0, digits).unwrap().count(), 300);
    assert!(
        matcher
            .filter(0, Selection::all(900))
            .unwrap_err()
            .to_string()
            .contains("'x'")
    );
}

#[test]
fn a_predicate_that_does_not_suit_the_column_is_refused() {
    let chunk = chunk_of(&Float64Array::from(vec![1.0]));
    let message = |predicate| chunk.matcher(&predicate).unwrap_err().to_string();
    let integer = Predicate::equal(Arc::new(Int32Array::from(vec![1])));
    assert_eq!(
        message(integer),
        "a constant of type Int32 cannot test a column of type Float64"
    );
    assert_eq!(
        message(Predicate::NotEqual(new_empty_array(&DataType::Float64))),
        "a constant has 0 rows, not one"
    );
    assert_eq!(
        message(Predicate::Like {
            pattern: "%".into(),
            negated: false
        }),
        "LIKE cannot test a column of type Float64"
    );
}
