//! Seeded arrays of every type, in the shapes that pick each encoding.

use std::sync::Arc;

use arrow::{
    array::*,
    buffer::{Buffer, NullBuffer, OffsetBuffer},
    compute::cast,
    datatypes::{DataType::*, *},
};
use rand::{Rng, rngs::StdRng, seq::IndexedRandom};

pub const INTEGER_SHAPES: usize = 9;
pub const FLOAT_SHAPES: usize = 6;
pub const STRING_SHAPES: usize = 7;

pub fn integer_types() -> Vec<DataType> {
    vec![
        Int8,
        Int16,
        Int32,
        Int64,
        UInt8,
        UInt16,
        UInt32,
        UInt64,
        Date32,
        Date64,
        Time32(TimeUnit::Second),
        Time64(TimeUnit::Nanosecond),
        Duration(TimeUnit::Millisecond),
        Timestamp(TimeUnit::Microsecond, Some("+02:00".into())),
        Interval(IntervalUnit::YearMonth),
        Decimal32(9, 2),
        Decimal64(18, 2),
        Decimal128(38, 2),
        Decimal256(76, 2),
    ]
}

pub const STRING_TYPES: [DataType; 6] =
    [Utf8View, Utf8, LargeUtf8, BinaryView, Binary, LargeBinary];

/// No nulls, a few, many, or a whole first block of them.
pub fn nulls(rng: &mut StdRng, rows: usize) -> Option<NullBuffer> {
    match rng.random_range(0..6) {
        0 => Some((0..rows).map(|_| rng.random_bool(0.95)).collect()),
        1 => Some((0..rows).map(|_| rng.random_bool(0.3)).collect()),
        2 if rows > 8192 => Some((0..rows).map(|row| row > 8200).collect()),
        _ => None,
    }
}

/// Fixed-width values, as the low bytes of these numbers.
pub fn fixed(data_type: &DataType, values: &[i128], nulls: Option<NullBuffer>) -> ArrayRef {
    let width = data_type.primitive_width().unwrap();
    let bytes = values
        .iter()
        .flat_map(|&value| i256::from_i128(value).to_le_bytes().into_iter().take(width));
    let data = ArrayData::builder(data_type.clone())
        .len(values.len())
        .nulls(nulls);
    make_array(
        data.add_buffer(Buffer::from_iter(bytes))
            .align_buffers(true)
            .build()
            .unwrap(),
    )
}

pub fn integers(rng: &mut StdRng, data_type: &DataType, shape: usize, rows: usize) -> ArrayRef {
    let bits = (data_type.primitive_width().unwrap() * 8).min(128) as u32;
    let (lowest, highest) = (i128::MIN >> (128 - bits), i128::MAX >> (128 - bits));
    let base = *[0, -7, 100, lowest, highest - 50, i64::MIN.into(), 1 << 40]
        .choose(rng)
        .unwrap();
    let span = 1i128 << rng.random_range(1..=bits.min(64));
    let mut last = base;
    let value = |row: usize| match shape {
        0 => base,
        1 => base.wrapping_add(rng.random_range(0..40)),
        2 => rng.random_range(0..span) - span / 2,
        3 => base.wrapping_add(100 * rng.random_range(0..500)),
        4 => {
            last = last.wrapping_add(rng.random_range(0..3));
            last
        }
        5 => base.wrapping_add((row / 300 * 7919 % 1000) as i128),
        6 => *[lowest, highest, 0, -1, 1, lowest + 1].choose(rng).unwrap(),
        7 => rng.random_range(0..100_000),
        _ => (row / 7) as i128,
    };
    let values: Vec<i128> = (0..rows).map(value).collect();
    fixed(data_type, &values, nulls(rng, rows))
}

pub fn floats(rng: &mut StdRng, data_type: &DataType, shape: usize, rows: usize) -> ArrayRef {
    let odd = [
        f64::NAN,
        -f64::NAN,
        f64::from_bits(0x7ff8_0123_4000_0001),
        -0.0,
        0.0,
        f64::INFINITY,
        f64::NEG_INFINITY,
        f64::MAX,
        f64::MIN_POSITIVE,
        5e-324,
        1.0 / 3.0,
        9e18,
    ];
    let constant = *odd.choose(rng).unwrap();
    let value = |_| match shape {
        0 => constant,
        1 => f64::from(rng.random_range(-50..50)),
        2 => f64::from(rng.random_range(-99_999..999_999)) / 100.0,
        3 if rng.random_bool(0.9) => f64::from(rng.random_range(-300..300)) / 10.0,
        3 | 4 => *odd.choose(rng).unwrap(),
        _ => rng.random::<f64>() + 1.0,
    };
    let values: Vec<f64> = (0..rows).map(value).collect();
    cast(
        &Float64Array::new(values.into(), nulls(rng, rows)),
        data_type,
    )
    .unwrap()
}

pub fn sentence(rng: &mut StdRng) -> String {
    const WORDS: [&str; 14] = [
        "special ",
        "requests ",
        "spec",
        "ial",
        "naïve ",
        "日本語",
        "the ",
        "aaa",
        "a",
        "100% ",
        "x_y\\",
        "\n",
        "\0",
        "carefully ",
    ];
    let mut text: String = (0..rng.random_range(0..9))
        .map(|_| *WORDS.choose(rng).unwrap())
        .collect();
    // Rare characters get no symbol, and so are escaped.
    if rng.random_bool(0.02) {
        text.push(rng.random_range('A'..='Z'));
        text.push(rng.random_range('¡'..='ÿ'));
        text.push_str("the ");
    }
    text
}

pub fn strings(rng: &mut StdRng, data_type: &DataType, shape: usize, rows: usize) -> ArrayRef {
    let pool: Vec<String> = (0..[1, 7, 200, 1500].get(shape).copied().unwrap_or(30))
        .map(|_| sentence(rng))
        .collect();
    let value = |row| match shape {
        0..=3 => pool.choose(rng).unwrap().clone(),
        4 if row % 50 == 0 => String::new(),
        4 if row % 999 == 1 => sentence(rng).repeat(40),
        4 => format!("{}{row}{}", sentence(rng), sentence(rng)),
        5 => (0..rng.random_range(1..20))
            .map(|_| rng.random_range('\0'..='\u{2ff}'))
            .collect(),
        _ if row < 8192 => pool.choose(rng).unwrap().clone(),
        _ => format!("{row:07} {}", sentence(rng)),
    };
    let (offsets, bytes, _) = StringArray::from_iter_values((0..rows).map(value)).into_parts();
    let array = StringArray::new(offsets, bytes, nulls(rng, rows));
    cast(&array, data_type).unwrap()
}

/// One array of each type that stays plain Arrow.
pub fn others(rng: &mut StdRng, rows: usize) -> Vec<ArrayRef> {
    let field =
        |name: &str, array: &ArrayRef| Arc::new(Field::new(name, array.data_type().clone(), true));
    let lengths: Vec<usize> = (0..rows).map(|_| rng.random_range(0..4)).collect();
    let (total, offsets) = (
        lengths.iter().sum(),
        OffsetBuffer::<i32>::from_lengths(lengths),
    );
    let (numbers, words) = (
        integers(rng, &Int32, 1, rows),
        strings(rng, &Utf8View, 4, rows),
    );
    let items = strings(rng, &Utf8View, 4, total);
    let categories = cast(
        &strings(rng, &Utf8, 2, rows),
        &Dictionary(Int16.into(), Utf8.into()),
    )
    .unwrap();
    let list: ArrayRef = Arc::new(ListArray::new(
        field("item", &items),
        offsets.clone(),
        items.clone(),
        nulls(rng, rows),
    ));
    let pairs = integers(rng, &Int64, 2, rows * 2);
    let map_keys: ArrayRef = Arc::new(Int32Array::from_iter_values(0..total as i32));
    let entries = StructArray::from(vec![
        (Arc::new(Field::new("key", Int32, false)), map_keys),
        (field("value", &items), items.clone()),
    ]);
    let entries_field = Arc::new(Field::new("entries", entries.data_type().clone(), false));
    let members = [("n", &numbers), ("list", &list), ("category", &categories)];
    let (fields, columns): (Vec<_>, _) = members
        .into_iter()
        .map(|(name, array)| (field(name, array), array.clone()))
        .unzip();
    let variants =
        UnionFields::try_new([2, 5], [field("n", &numbers), field("w", &words)]).unwrap();
    let type_ids: Vec<i8> = (0..rows).map(|_| *[2, 5].choose(rng).unwrap()).collect();
    let union = |offsets| {
        UnionArray::try_new(
            variants.clone(),
            type_ids.clone().into(),
            offsets,
            vec![numbers.clone(), words.clone()],
        )
        .unwrap()
    };
    let run_ends =
        Int32Array::from_iter_values((1..=rows.div_ceil(5)).map(|run| (run * 5).min(rows) as i32));
    let booleans = (0..rows).map(|_| rng.random_bool(0.5)).collect();
    let triples = Buffer::from_iter((0..rows * 3).map(|_| rng.random_range(0..3u8)));
    vec![
        Arc::new(NullArray::new(rows)),
        Arc::new(BooleanArray::new(booleans, nulls(rng, rows))),
        integers(rng, &Float16, 2, rows),
        integers(rng, &Interval(IntervalUnit::DayTime), 2, rows),
        integers(rng, &Interval(IntervalUnit::MonthDayNano), 2, rows),
        Arc::new(FixedSizeBinaryArray::new(3, triples, nulls(rng, rows))),
        categories.clone(),
        cast(&list, &LargeList(field("item", &items))).unwrap(),
        cast(&list, &ListView(field("item", &items))).unwrap(),
        cast(&list, &LargeListView(field("item", &items))).unwrap(),
        list.clone(),
        Arc::new(FixedSizeListArray::new(
            field("item", &pairs),
            2,
            pairs.clone(),
            nulls(rng, rows),
        )),
        Arc::new(MapArray::new(
            entries_field,
            offsets,
            entries,
            nulls(rng, rows),
            false,
        )),
        Arc::new(StructArray::new(fields.into(), columns, nulls(rng, rows))),
        Arc::new(union(None)),
        Arc::new(union(Some((0..rows as i32).collect()))),
        Arc::new(RunArray::try_new(&run_ends, &numbers.slice(0, run_ends.len())).unwrap()),
    ]
}

/// Lengths on each side of a group and of a block.
pub fn some_rows(rng: &mut StdRng) -> usize {
    *[1, 63, 700, 1024, 1025, 2500, 2500, 8192, 9300]
        .choose(rng)
        .unwrap()
}

/// Every shape of Int64, UInt64 and Decimal128, and some of each other integer type.
pub fn all_integers(rng: &mut StdRng) -> Vec<ArrayRef> {
    let mut arrays = Vec::new();
    for (index, data_type) in integer_types().iter().enumerate() {
        let every = matches!(data_type, Int64 | UInt64 | Decimal128(..));
        for shape in (0..INTEGER_SHAPES).filter(|shape| every || (shape + index) % 3 == 0) {
            let rows = some_rows(rng);
            arrays.push(integers(rng, data_type, shape, rows));
        }
    }
    arrays
}

pub fn all_floats(rng: &mut StdRng) -> Vec<ArrayRef> {
    let array = |index: usize| {
        let rows = some_rows(rng);
        floats(
            rng,
            &[Float64, Float32][index / FLOAT_SHAPES % 2],
            index % FLOAT_SHAPES,
            rows,
        )
    };
    (0..FLOAT_SHAPES * 4).map(array).collect()
}

/// Every shape as Utf8View over two blocks, and as another type.
pub fn all_strings(rng: &mut StdRng) -> Vec<ArrayRef> {
    let both = |shape: usize| {
        let rows = some_rows(rng).max(700);
        [
            strings(rng, &Utf8View, shape, 9300),
            strings(rng, &STRING_TYPES[1 + (shape + 1) % 5], shape, rows),
        ]
    };
    (0..STRING_SHAPES).flat_map(both).collect()
}

/// `HANGAR_TEST_SEEDS=50` makes the property tests run that many rounds.
pub fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("HANGAR_TEST_SEEDS").map_or(1, |count| count.parse().unwrap())
}
