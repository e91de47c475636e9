//! The disk tier.

use hangar_store::{Class::Planned, Store, StoreConfig, Tier};
use tempfile::{TempDir, tempdir};

use crate::{
    budget::{room_for, scan},
    support::*,
};

fn open_tiers(folder: &TempDir, in_memory: u64, on_disk: u64) -> Store {
    let config = StoreConfig::new(folder.path().join("memory"), room_for(in_memory));
    Store::open(config.with_disk(folder.path().join("disk"), room_for(on_disk))).unwrap()
}

fn in_tier(store: &Store, tier: Tier) -> Vec<u32> {
    let chunks = store.chunks().into_iter().filter(|info| info.tier == tier);
    let mut numbers: Vec<u32> = chunks.map(|info| info.key.row_group).collect();
    numbers.sort_unstable();
    numbers
}

#[test]
fn what_memory_cannot_hold_goes_to_disk_and_survives_a_restart() {
    let folder = tempdir().unwrap();
    scan(&open_tiers(&folder, 2, 3), 0..7);
    let store = open_tiers(&folder, 2, 3);
    assert_eq!(
        (in_tier(&store, Tier::Memory), in_tier(&store, Tier::Disk)),
        (vec![0, 1], vec![2, 3, 4])
    );
    (0..5).for_each(|number| assert_is_numbered(&store.get(&key(number)).unwrap(), number));
}

#[test]
fn a_planned_chunk_pushes_an_on_read_one_down() {
    let folder = tempdir().unwrap();
    let store = open_tiers(&folder, 2, 3);
    scan(&store, 0..2);
    put(&store, Planned, 9, 16);
    assert_eq!(
        (in_tier(&store, Tier::Memory), in_tier(&store, Tier::Disk)),
        (vec![1, 9], vec![0])
    );
    assert_eq!((store.counters().demoted, store.counters().evicted), (1, 0));
    assert_is_numbered(&store.get(&key(0)).unwrap(), 0);
}

#[test]
fn hot_chunks_move_up_and_idle_ones_down() {
    for planned in [false, true] {
        let folder = tempdir().unwrap();
        let store = open_tiers(&folder, 2, 4);
        if planned {
            (0..4).for_each(|number| drop(put(&store, Planned, number, 16)));
        }
        scan(&store, 0..4);
        wait_until("the hot chunks are in memory", || {
            scan(&store, 2..4);
            store.counters().promoted == 2
        });
        assert_eq!(
            (in_tier(&store, Tier::Memory), in_tier(&store, Tier::Disk)),
            (vec![2, 3], vec![0, 1])
        );
        (0..4).for_each(|number| assert_is_numbered(&store.peek(&key(number)).unwrap(), number));
        wait_until("the disk copies are gone", || {
            store.usage().disk.used_bytes == room_for(2)
        });
    }
}

#[test]
fn a_planned_chunk_is_not_displaced_when_the_disk_has_no_room_for_it() {
    let folders = [(); 2].map(|()| tempdir().unwrap());
    let (full, roomy) = (open_tiers(&folders[0], 1, 1), open_tiers(&folders[1], 1, 2));
    for store in [&full, &roomy] {
        (0..2).for_each(|number| drop(put(store, Planned, number, 16)));
    }
    wait_until("the store with room has swapped them", || {
        scan(&full, 1..2);
        scan(&roomy, 1..2);
        roomy.counters().promoted == 1
    });
    assert_eq!(
        (in_tier(&full, Tier::Memory), in_tier(&full, Tier::Disk)),
        (vec![0], vec![1])
    );
}
