//! What a store keeps, and what it takes.

use std::{
    collections::HashSet,
    ops::Range,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use arrow::datatypes::DataType;
use hangar_store::{
    ChunkKey,
    Class::{OnRead, Planned},
    Refusal, Store, StoreConfig, Tier,
};
use rand::Rng;
use tempfile::tempdir;

use crate::support::*;

/// Reads as a query does: what is missing is kept if the store admits it.
pub fn scan(store: &Store, numbers: Range<u32>) {
    for number in numbers {
        if store.get(&key(number)).is_none() && store.admits(&key(number), 19 * KIB, OnRead) {
            put(store, OnRead, number, 16);
        }
    }
}

/// Room for this many of the chunks that `scan` makes.
pub fn room_for(chunks: u64) -> u64 {
    chunks * 20 * KIB
}

#[test]
fn a_chunk_is_served_and_described() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), 1024 * KIB);
    let inserted = put(&store, OnRead, 1, 16);
    assert!(store.get(&key(2)).is_none() && !store.contains(&key(2)));
    assert_is_numbered(&store.get(&key(1)).unwrap(), 1);
    assert_is_numbered(&store.peek(&key(1)).unwrap(), 1);
    let [info] = &store.chunks()[..] else {
        panic!("one chunk is held")
    };
    assert_eq!(
        (&*info.table, info.rows, info.bytes, info.hits),
        ("t", 2048, inserted.bytes, 1)
    );
    assert_eq!(
        (info.class, info.tier, &*info.encoding),
        (OnRead, Tier::Memory, "packed")
    );
    let counters = store.counters();
    assert_eq!(
        (counters.hits, counters.misses, counters.inserted),
        (1, 1, 1)
    );

    assert_eq!(put(&store, Planned, 1, 16).chunks, 1);
    assert_eq!(
        store.counters().bytes_written,
        counters.bytes_written,
        "a held chunk is not written again"
    );
    assert_eq!(store.usage().memory.planned_bytes, inserted.bytes);

    let other_type = ChunkKey {
        data_type: DataType::Int32,
        ..key(1)
    };
    assert!(store.get(&other_type).is_none());
    assert_eq!(
        store
            .insert("t", Planned, vec![(other_type, numbered(1, 1).1)])
            .refused[0]
            .1,
        Refusal::WrongType
    );
}

#[test]
fn what_does_not_fit_is_refused_with_the_reason() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), room_for(4));
    let inserted = store.insert(
        "t",
        Planned,
        (0..9).map(|number| numbered(number, 16)).collect(),
    );
    assert_eq!((inserted.chunks, inserted.refused.len()), (4, 5));
    assert_eq!(
        inserted.refused[0].1,
        Refusal::OverBudget {
            budget_bytes: room_for(4)
        }
    );
    assert!(folder_bytes(folder.path()) <= room_for(4));
    assert!(!store.admits(&key(20), 16 * KIB, Planned));
}

#[test]
fn bytes_count_until_the_last_reader_lets_go() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), room_for(1));
    let words = arrow::array::StringViewArray::from(vec!["longer than twelve bytes"; 99]);
    let words_key = ChunkKey {
        data_type: DataType::Utf8View,
        ..key(0)
    };
    store.insert("t", Planned, vec![(words_key.clone(), chunk_of(&words))]);
    let chunk = store.get(&words_key).unwrap();
    let (arrays, summary) = (decode_all(&chunk), chunk.summary().clone());
    drop(chunk);
    assert_eq!(store.remove(|_| true), 1);
    assert_eq!(
        (
            store.usage().used_bytes(),
            put(&store, Planned, 1, 16).chunks
        ),
        (4 * KIB, 0)
    );
    assert_eq!(arrays[0].as_ref(), &words);
    drop(arrays);
    assert_eq!(
        (
            store.usage().used_bytes(),
            put(&store, Planned, 1, 16).chunks
        ),
        (0, 1)
    );
    assert_eq!(summary.min.unwrap().as_ref(), &words.slice(0, 1));
}

#[test]
fn removing_part_of_a_segment_gives_its_room_back_even_when_full() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), room_for(10));
    store.insert(
        "t",
        Planned,
        (0..10).map(|number| numbered(number, 16)).collect(),
    );
    assert_eq!(store.usage().memory.segments, 1);

    let reader = store.get(&key(0)).unwrap();
    store.remove(|info| info.key.row_group >= 5);
    assert!(
        store.usage().used_bytes() > room_for(9),
        "a reader holds the segment"
    );
    assert_is_numbered(&reader, 0);
    drop(reader);
    wait_until("the room is back", || {
        store.usage().used_bytes() <= room_for(5)
    });

    store.insert(
        "t",
        Planned,
        (5..10).map(|number| numbered(number, 16)).collect(),
    );
    store.remove(|info| info.key.row_group == 7);
    assert!(store.usage().used_bytes() <= room_for(9));
    drop(store);
    let store = open(folder.path(), room_for(10));
    assert_eq!(held(&store), [0, 1, 2, 3, 4, 5, 6, 8, 9]);
    held(&store)
        .into_iter()
        .for_each(|number| assert_is_numbered(&store.get(&key(number)).unwrap(), number));
}

#[test]
fn planned_chunks_evict_the_coldest_on_read_ones() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), room_for(3));
    scan(&store, 0..3);
    scan(&store, 0..1);
    assert!(store.admits(&key(10), 16 * KIB, Planned));
    put(&store, Planned, 10, 16);
    assert_eq!(held(&store), [0, 2, 10]);

    assert_eq!(put(&store, Planned, 11, 50).chunks, 0);
    assert_eq!(
        held(&store),
        [0, 2, 10],
        "nothing is evicted for a chunk that cannot fit"
    );

    store.reclassify(|info| {
        if info.key.row_group == 10 {
            OnRead
        } else {
            Planned
        }
    });
    put(&store, Planned, 12, 16);
    assert_eq!(
        (held(&store), store.counters().evicted),
        (vec![0, 2, 12], 2)
    );
}

#[test]
fn one_large_scan_does_not_flush_the_working_set() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), room_for(4));
    scan(&store, 0..4);
    for number in 100..300 {
        scan(&store, number..number + 1);
        assert_eq!(put(&store, OnRead, number, 16).chunks, 0);
    }
    assert_eq!(held(&store), [0, 1, 2, 3]);
}

#[test]
fn a_new_working_set_replaces_an_idle_one_but_no_loop_churns_and_no_plan_yields() {
    let folders = [(); 3].map(|()| tempdir().unwrap());
    let [moving, looping, planned] = folders
        .each_ref()
        .map(|folder| open(folder.path(), room_for(4)));
    (0..4).for_each(|_| scan(&moving, 0..4));
    (0..4).for_each(|number| drop(put(&planned, Planned, number, 16)));
    wait_until("the new working set is held", || {
        scan(&looping, 0..10);
        scan(&planned, 10..14);
        scan(&moving, 10..14);
        held(&moving) == [10, 11, 12, 13]
    });
    assert_eq!(
        (held(&looping), looping.counters().inserted),
        (vec![0, 1, 2, 3], 4)
    );
    assert_eq!(held(&planned), [0, 1, 2, 3]);
}

#[test]
fn the_feed_lists_the_holdings_of_files_that_changed() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), 1024 * KIB);
    put(&store, OnRead, 1, 1);
    let feed = store.changes();
    assert_eq!(feed.take(), [(key(1).file, vec![key(1)])]);
    put(&store, OnRead, 100, 1);
    put(&store, OnRead, 101, 1);
    assert_eq!(feed.take(), [(key(100).file, vec![key(100), key(101)])]);
    store.remove(|info| info.key == key(1));
    assert_eq!(feed.take(), [(key(1).file, vec![])]);
    assert_eq!(feed.take(), []);
}

#[test]
fn concurrent_churn_keeps_the_budget_the_values_and_the_planned_chunks() {
    let (memory, disk) = (tempdir().unwrap(), tempdir().unwrap());
    let store =
        Store::open(StoreConfig::new(memory.path(), 200 * KIB).with_disk(disk.path(), 300 * KIB))
            .unwrap();
    let kib = |number: u32| [0, 1, 3, 9][number as usize % 4];
    let done = AtomicBool::new(false);
    let mut planned = HashSet::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut rng = seeded(1);
            while !done.load(Relaxed) {
                let number = rng.random_range(0..200);
                match store.get(&key(number)) {
                    Some(chunk) => assert_is_numbered(&chunk, number),
                    None => drop(put(&store, OnRead, number, kib(number))),
                }
            }
        });
        let churn = scope.spawn(|| {
            let mut rng = seeded(2);
            for _ in 0..250 {
                let first = rng.random_range(0..195);
                let numbers = first..first + rng.random_range(1..6);
                if rng.random_bool(0.6) {
                    let inserted = store.insert(
                        "t",
                        Planned,
                        numbers
                            .clone()
                            .map(|number| numbered(number, kib(number)))
                            .collect(),
                    );
                    planned.extend(numbers.filter(|number| {
                        inserted
                            .refused
                            .iter()
                            .all(|(key, _)| key.row_group != *number)
                    }));
                } else {
                    store.remove(|info| numbers.contains(&info.key.row_group));
                    planned.retain(|number| !numbers.contains(number));
                }
                let usage = store.usage();
                assert!(usage.memory.used_bytes <= 200 * KIB && usage.disk.used_bytes <= 300 * KIB);
                assert!(planned.iter().all(|&number| store.contains(&key(number))));
            }
        });
        let outcome = churn.join();
        done.store(true, Relaxed);
        outcome.unwrap();
    });
    store.remove(|_| true);
    assert_eq!(
        (
            store.usage().used_bytes(),
            folder_bytes(memory.path()),
            folder_bytes(disk.path())
        ),
        (0, 0, 0)
    );
}

#[test]
fn many_small_chunks_need_few_mappings_descriptors_and_copies() {
    const CHUNKS: u32 = 6000;
    let Some(folder) = child_folder() else {
        let test = "budget::many_small_chunks_need_few_mappings_descriptors_and_copies";
        run_in_child(
            test,
            &["sh", "-c", r#"ulimit -n 32 && exec "$0" "$@""#],
            tempdir().unwrap().path(),
        );
        return;
    };
    let (store, chunk) = (open(&folder, 1 << 30), numbered(0, 0).1);
    for number in 0..CHUNKS {
        assert_eq!(
            store
                .insert("t", OnRead, vec![(key(number), chunk.clone())])
                .chunks,
            1
        );
    }
    let usage = store.usage().memory;
    assert!(usage.segments < 64, "{usage:?}");
    assert!(
        store.counters().bytes_written < 5 * usage.used_bytes,
        "{:?}",
        store.counters()
    );
    drop(store);
    let store = open(&folder, 1 << 30);
    assert!((0..CHUNKS).all(|number| store.get(&key(number)).is_some()));
}
