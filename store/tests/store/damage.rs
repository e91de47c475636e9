//! Damaged bytes give an error or valid arrays, and never a panic.

use std::{fs, ops::Bound};

use arrow::{array::ArrayRef, datatypes::DataType};
use hangar_store::{Chunk, Class, Predicate, ReadOnlyStore, Selection, StoreError};
use rand::{Rng, rngs::StdRng, seq::IndexedRandom};
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    arrays::{self, seeds},
    support::*,
};

fn samples(rng: &mut StdRng) -> Vec<ArrayRef> {
    let mut samples = arrays::others(rng, 12);
    samples.extend([1, 3, 5, 8].map(|shape| arrays::integers(rng, &DataType::Int64, shape, 2100)));
    samples.push(arrays::integers(rng, &DataType::Decimal128(38, 2), 1, 20));
    samples.push(arrays::floats(rng, &DataType::Float64, 3, 100));
    samples.extend(
        [(1, 100), (4, 300), (5, 20)]
            .map(|(shape, rows)| arrays::strings(rng, &DataType::Utf8View, shape, rows)),
    );
    samples.push(arrays::strings(rng, &DataType::Utf8, 1, 100));
    samples
}

fn mutate(rng: &mut StdRng, bytes: &mut Vec<u8>) {
    // Headers lie at both ends, and would hardly be hit at random.
    let (len, near) = (bytes.len(), rng.random_range(0..bytes.len().min(200)));
    let at = *[near, near, len - 1 - near, rng.random_range(0..len)]
        .choose(rng)
        .unwrap();
    match rng.random_range(0..12) {
        0 => bytes.truncate(at),
        1 => bytes.insert(at, rng.random()),
        2 => bytes[at..].iter_mut().take(8).for_each(|byte| *byte = 0xff),
        3 | 4 => bytes[at] = rng.random_range(0..5),
        5 | 6 => bytes[at] = bytes[at].wrapping_add(*[1, 255].choose(rng).unwrap()),
        _ => bytes[at] ^= 1 << rng.random_range(0..8),
    }
}

fn repair_chunk(bytes: &mut [u8]) {
    if let Some((header, rest)) = bytes.split_at_mut_checked(20) {
        header[12..].copy_from_slice(&xxh3_64(rest).to_le_bytes());
    }
}

fn use_fully(chunk: &Chunk, original: &ArrayRef) {
    chunk
        .summary()
        .distinct
        .as_ref()
        .map(|sketch| sketch.estimate());
    let constant = original.slice(0, 1);
    let predicates = [
        Predicate::equal(constant.clone()),
        Predicate::Range {
            lower: Bound::Excluded(constant),
            upper: Bound::Unbounded,
        },
        Predicate::Like {
            pattern: "%spec%".into(),
            negated: false,
        },
        Predicate::InBitmap {
            first: 0,
            bits: vec![true; 99].into(),
        },
    ];
    for block in 0..chunk.blocks() {
        let rows = chunk.block_rows(block);
        let every = |step| Selection::from_mask((0..rows).map(|row| row % step == 0).collect());
        for selection in [Selection::all(rows), every(2), every(101)] {
            let array = chunk.reader().decode(block, &selection).unwrap();
            array.to_data().validate_full().unwrap();
            assert_eq!(
                (array.len(), array.data_type()),
                (selection.count(), chunk.data_type())
            );
            for matcher in predicates
                .iter()
                .filter_map(|predicate| chunk.matcher(predicate).ok())
            {
                assert!(
                    matcher.filter(block, selection.clone()).unwrap().count() <= selection.count()
                );
            }
        }
    }
}

#[test]
fn any_change_to_a_chunk_is_refused() {
    let rng = &mut seeded(0);
    for sample in samples(rng) {
        let original = chunk_of(&sample).to_bytes();
        for _ in 0..100 {
            let mut bytes = original.to_vec();
            mutate(rng, &mut bytes);
            assert!(bytes == original || Chunk::from_bytes(bytes.into()).is_err());
        }
    }
}

#[test]
fn a_changed_chunk_with_a_repaired_checksum_is_refused_or_safe() {
    let (mut refused, mut accepted) = (0, 0);
    for mut rng in seeds().map(seeded) {
        for sample in samples(&mut rng) {
            let original = chunk_of(&sample).to_bytes();
            for _ in 0..250 {
                let mut bytes = original.to_vec();
                mutate(&mut rng, &mut bytes);
                repair_chunk(&mut bytes);
                match Chunk::from_bytes(bytes.into()) {
                    Ok(chunk) => {
                        use_fully(&chunk, &sample);
                        accepted += 1;
                    }
                    Err(_) => refused += 1,
                }
            }
        }
    }
    assert!(
        refused > 1000 && accepted > 1000,
        "{refused} refused, {accepted} accepted"
    );
}

#[test]
fn a_type_that_arrow_cannot_hold_is_refused() {
    let bytes = chunk_of(&arrow::array::new_empty_array(&DataType::FixedSizeBinary(
        11,
    )))
    .to_bytes();
    let at = bytes.windows(3).position(|text| text == b":11").unwrap();
    let mut bytes = bytes.to_vec();
    bytes[at + 1] = b'-';
    repair_chunk(&mut bytes);
    let error = Chunk::from_bytes(bytes.into()).unwrap_err();
    assert_eq!(
        error.to_string(),
        "damaged cache data: FixedSizeBinary(-1) is not a valid Arrow type"
    );
}

#[test]
fn a_newer_chunk_is_refused_by_name() {
    let mut bytes = numbered(0, 0).1.to_bytes().to_vec();
    bytes[8] = 2;
    let error = Chunk::from_bytes(bytes.into()).unwrap_err();
    assert!(matches!(error, StoreError::NewerFormat { .. }));
    assert_eq!(
        error.to_string(),
        "chunk has format version 2, and this release reads up to 1"
    );
}

#[test]
fn a_changed_segment_never_serves_other_values() {
    let folder = tempfile::tempdir().unwrap();
    open(folder.path(), 64 * KIB).insert(
        "t",
        Class::Planned,
        (0..3).map(|number| numbered(number, 0)).collect(),
    );
    let original = fs::read(&segment_files(folder.path())[0]).unwrap();
    let (mut served, mut lost) = (0, 0);
    for mut rng in seeds().map(seeded) {
        for round in 0..1000 {
            let mut bytes = original.clone();
            mutate(&mut rng, &mut bytes);
            let repaired = round % 2 == 0 && bytes.len() >= 28;
            if repaired {
                let len = u64::from_le_bytes(bytes[20..28].try_into().unwrap()) as usize;
                let checksum = xxh3_64(bytes[28..].get(..len).unwrap_or_default());
                bytes[12..20].copy_from_slice(&checksum.to_le_bytes());
            }
            segment_files(folder.path())
                .iter()
                .for_each(|path| fs::remove_file(path).unwrap());
            fs::write(folder.path().join("hangar-0000000000000001.segment"), bytes).unwrap();
            let visitor = ReadOnlyStore::open(folder.path()).unwrap();
            let store = open(folder.path(), 64 * KIB);
            assert_eq!(store.chunks().len(), visitor.keys().count());
            for number in 0..3 {
                match store.get(&key(number)) {
                    // A repaired directory may give a chunk another's name; none can tell.
                    Some(chunk) if repaired => drop(decode_all(&chunk)),
                    Some(chunk) => {
                        assert_is_numbered(&chunk, number);
                        served += 1;
                    }
                    None => lost += 1,
                }
            }
        }
    }
    assert!(served > 100 && lost > 100, "{served} served, {lost} lost");
}
