//! Seeded rows and conditions that cover each kind of column and of test.

use std::sync::Arc;

use arrow::array::*;
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

const FLOATS: [f64; 8] = [f64::NAN, -0.0, 0.0, 1.5, -2.25, 7.0, f64::INFINITY, 1e-9];
const WORDS: [&str; 6] = ["", "a", "b%", "café", "a rather longer string", "zebra"];

/// `id` counts up from zero. The other columns have a null in about one row of eight.
pub fn rows(random: &mut StdRng, count: usize, keys: i64) -> RecordBatch {
    fn column<T, A: FromIterator<Option<T>>>(
        random: &mut StdRng,
        count: usize,
        value: impl Fn(&mut StdRng) -> T,
    ) -> A {
        (0..count)
            .map(|_| random.random_ratio(7, 8).then(|| value(random)))
            .collect()
    }
    let k: Int64Array = column(random, count, |r| r.random_range(0..keys));
    let wide: Int64Array = column(random, count, |r| (r.random_range(0..keys) - 3) << 40);
    let n: Int32Array = column(random, count, |r| r.random_range(-5..50));
    let x: Float64Array = column(random, count, |r| *FLOATS.choose(r).unwrap());
    let word: StringViewArray = column(random, count, |r| *WORDS.choose(r).unwrap());
    let text: StringViewArray = column(random, count, |r| {
        format!("{} {}", WORDS.choose(r).unwrap(), r.random_range(0..99_999))
    });
    let day: Date32Array = column(random, count, |r| r.random_range(19_000..19_400));
    let price: Decimal128Array = column(random, count, |r| r.random_range(-500..5_000));
    let flag: BooleanArray = column(random, count, |r| r.random());
    RecordBatch::try_from_iter([
        (
            "id",
            Arc::new(Int64Array::from_iter_values(0..count as i64)) as ArrayRef,
        ),
        ("k", Arc::new(k)),
        ("wide", Arc::new(wide)),
        ("n", Arc::new(n)),
        ("x", Arc::new(x)),
        ("word", Arc::new(word)),
        ("text", Arc::new(text)),
        ("day", Arc::new(day)),
        (
            "price",
            Arc::new(price.with_precision_and_scale(12, 2).unwrap()),
        ),
        ("flag", Arc::new(flag)),
    ])
    .unwrap()
}

/// A condition on the table called `t`, whose `id` stays under `ids`.
pub fn condition(random: &mut StdRng, t: &str, ids: usize) -> String {
    let op = *["=", "<>", "<", "<=", ">", ">="].choose(random).unwrap();
    let not = *["", "NOT"].choose(random).unwrap();
    let (n, id) = (random.random_range(-7..52), random.random_range(0..ids + 2));
    let word = *WORDS.choose(random).unwrap();
    let column = *["k", "x", "word", "text", "flag"].choose(random).unwrap();
    match random.random_range(0..17) {
        0 => format!("{t}.id {op} {id}"),
        1 => format!("{t}.id {not} BETWEEN {id} AND {}", id + ids / 3),
        2 => format!("{n} {op} {t}.n"),
        3 => format!(
            "{t}.x {op} {}",
            ["0.0", "-0.0", "1.5", "CAST('NaN' AS DOUBLE)"]
                .choose(random)
                .unwrap()
        ),
        4 => format!("{t}.word {op} '{word}'"),
        5 => format!("{t}.text {op} '{word} 5'"),
        6 => format!("{t}.{column} IS {not} NULL"),
        7 => format!(
            "{t}.n {not} IN ({n}, 3{})",
            ["", ", 4, 5, 6", ", 4, 5, NULL"].choose(random).unwrap()
        ),
        8 => format!("{t}.word {not} IN ('{word}', 'a', 'zebra', 'other')"),
        9 => format!(
            "{t}.text {not} LIKE '{}'",
            ["%77%", "a%", "%é%1", "b\\%%", "_ %"]
                .choose(random)
                .unwrap()
        ),
        10 => format!("{t}.day {op} DATE '2022-06-01'"),
        11 => format!("{t}.price {op} {n}.25"),
        12 => format!("{t}.k {op} {t}.n"),
        13 => format!("length({t}.word) {op} 1"),
        14 => format!("{not} {t}.flag"),
        15 => format!("coalesce({t}.word, 'none') {op} 'none'"),
        _ => format!(
            "({} OR {})",
            condition(random, t, ids),
            condition(random, t, ids)
        ),
    }
}
