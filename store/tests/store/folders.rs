//! Restarts, other processes, and what happens to a folder behind the store's back.

use std::{fs, os::unix::fs::FileExt, path::Path};

use hangar_store::{
    Class::{OnRead, Planned},
    ReadOnlyStore, Refusal, Store, StoreConfig, StoreError,
};
use tempfile::tempdir;

use crate::{budget::room_for, support::*};

#[test]
fn a_restart_adopts_sound_segments_and_drops_the_rest() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), room_for(9));
    (0..7).for_each(|number| drop(put(&store, Planned, number, 16)));
    drop(store);
    let files = segment_files(folder.path());
    let edit = |index: usize, change: fn(&mut Vec<u8>)| {
        let mut bytes = fs::read(&files[index]).unwrap();
        change(&mut bytes);
        fs::write(&files[index], bytes).unwrap();
    };
    edit(1, |bytes| bytes.truncate(9000));
    edit(2, Vec::clear);
    edit(3, |bytes| bytes[8] += 1);
    edit(4, |bytes| bytes[40] ^= 1);
    edit(5, |bytes| bytes[9000] ^= 1);
    let partial = files[6].with_extension("partial");
    fs::rename(&files[6], &partial).unwrap();

    let store = open(folder.path(), room_for(9));
    assert_eq!(
        held(&store),
        [0, 5],
        "a chunk's bytes are not read until it is used"
    );
    assert!(store.get(&key(5)).is_none() && !partial.exists());
    assert_eq!((held(&store), store.counters().damaged), (vec![0], 5));
    assert_eq!(store.chunks()[0].class, Planned);
    assert_eq!(put(&store, Planned, 5, 16).chunks, 1);
    [0, 5]
        .into_iter()
        .for_each(|number| assert_is_numbered(&store.get(&key(number)).unwrap(), number));
    assert_eq!(segment_files(folder.path()).len(), 2);
}

#[test]
fn a_restart_with_a_smaller_budget_keeps_planned_chunks_first() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), room_for(4));
    for (number, class) in (0..).zip([Planned, OnRead, OnRead, OnRead]) {
        put(&store, class, number, 16);
    }
    drop(store);
    assert_eq!(held(&open(folder.path(), room_for(2))), [0, 3]);
    assert!(folder_bytes(folder.path()) <= room_for(2));
}

#[test]
fn a_chunk_that_a_crash_left_in_two_segments_is_kept_once() {
    let folder = tempdir().unwrap();
    put(&open(folder.path(), room_for(4)), Planned, 0, 16);
    fs::copy(
        &segment_files(folder.path())[0],
        folder.path().join("hangar-0000000000000001.segment"),
    )
    .unwrap();
    let store = open(folder.path(), room_for(4));
    assert_eq!(
        (held(&store), store.usage().used_bytes()),
        (vec![0], room_for(1))
    );
}

#[test]
fn deleting_segments_or_the_whole_folder_does_no_harm() {
    let parent = tempdir().unwrap();
    let folder = parent.path().join("cache");
    let store = open(&folder, room_for(9));
    store.insert(
        "t",
        Planned,
        (0..3).map(|number| numbered(number, 16)).collect(),
    );
    let chunk = store.get(&key(0)).unwrap();
    fs::remove_dir_all(&folder).unwrap();
    wait_until("the chunks are dropped", || held(&store).is_empty());
    assert_is_numbered(&chunk, 0);
    drop(chunk);
    wait_until("their room is free", || store.usage().used_bytes() == 0);
    assert_eq!(put(&store, Planned, 3, 16).chunks, 1);
    assert!(
        Store::open(StoreConfig::new(&folder, 0)).is_err(),
        "the new folder is locked too"
    );
    drop(store);
    assert_eq!(held(&open(&folder, room_for(9))), [3]);
}

#[test]
fn a_writer_waits_for_the_last_reader_and_the_segment_is_dropped() {
    let edits: [fn(&fs::File); 2] = [
        |file| file.write_all_at(&[0xff; 4096], 4096).unwrap(),
        |file| file.set_len(0).unwrap(),
    ];
    for edit in edits {
        let folder = tempdir().unwrap();
        let filled = open(folder.path(), room_for(9));
        (0..2).for_each(|number| drop(put(&filled, Planned, number, 16)));
        drop(filled);
        let store = open(folder.path(), room_for(9));
        let chunk = store.get(&key(0)).unwrap();
        let path = segment_files(folder.path()).remove(0);
        let writer =
            std::thread::spawn(move || edit(&fs::File::options().write(true).open(path).unwrap()));
        wait_until("the segment is dropped", || store.counters().damaged == 1);
        assert_eq!(held(&store), [1]);
        assert!(!writer.is_finished());
        assert_is_numbered(&chunk, 0);
        drop(chunk);
        writer.join().unwrap();
        assert_eq!(put(&store, Planned, 0, 16).chunks, 1);
        assert_is_numbered(&store.get(&key(0)).unwrap(), 0);
    }
}

#[test]
fn a_segment_is_dropped_once_it_is_moved_replaced_or_looks_changed() {
    let changes: [fn(&Path); 3] = [
        |path| fs::rename(path, path.with_extension("old")).unwrap(),
        |path| {
            fs::copy(path, path.with_extension("new")).unwrap();
            fs::rename(path.with_extension("new"), path).unwrap();
        },
        |path| {
            let file = fs::File::open(path).unwrap();
            file.set_modified(std::time::UNIX_EPOCH).unwrap();
        },
    ];
    for change in changes {
        let folder = tempdir().unwrap();
        let store = open(folder.path(), room_for(2));
        put(&store, Planned, 0, 16);
        change(&segment_files(folder.path())[0]);
        wait_until("the segment is dropped", || held(&store).is_empty());
    }
}

#[test]
fn a_segment_that_is_open_for_writing_is_not_adopted() {
    let folder = tempdir().unwrap();
    put(&open(folder.path(), room_for(2)), Planned, 0, 16);
    let path = segment_files(folder.path()).remove(0);
    let _writer = fs::File::options().write(true).open(path).unwrap();
    let store = open(folder.path(), room_for(2));
    assert_eq!((held(&store), store.counters().damaged), (vec![], 1));
}

#[test]
fn files_that_are_not_ours_are_never_removed() {
    let folder = tempdir().unwrap();
    let names = [
        "notes.txt",
        "a.segment",
        "hangar-1.segment",
        "hangar-+000000000000001.partial",
        "hangar-0000000000000001.segment.bak",
    ];
    names
        .iter()
        .for_each(|name| fs::write(folder.path().join(name), "mine").unwrap());
    let link = folder.path().join("hangar-0000000000000002.segment");
    std::os::unix::fs::symlink("notes.txt", &link).unwrap();
    let store = open(folder.path(), room_for(1));
    put(&store, Planned, 0, 16);
    store.remove(|_| true);
    assert!(
        names
            .iter()
            .all(|name| fs::read(folder.path().join(name)).unwrap() == b"mine")
    );
    assert!(link.is_symlink());
}

#[test]
fn a_folder_that_cannot_be_made_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let message = Store::open(StoreConfig::new(file.path(), 0))
        .unwrap_err()
        .to_string();
    assert!(
        message.starts_with(&format!("cannot use {}: ", file.path().display())),
        "{message}"
    );
}

#[test]
fn a_second_process_cannot_own_the_folder_but_can_map_it() {
    if let Some(folder) = child_folder() {
        let error = Store::open(StoreConfig::new(&folder, 0)).unwrap_err();
        assert!(matches!(error, StoreError::FolderInUse { .. }));
        println!("{error}");
        let chunk = ReadOnlyStore::open(&folder).unwrap().get(&key(7)).unwrap();
        return assert_is_numbered(&chunk, 7);
    }
    let folder = tempdir().unwrap();
    let store = open(folder.path(), room_for(1));
    put(&store, Planned, 7, 16);
    let output = run_in_child(
        "folders::a_second_process_cannot_own_the_folder_but_can_map_it",
        &[],
        folder.path(),
    );
    let message = format!(
        "cache folder {} is in use by process {}",
        folder.path().display(),
        std::process::id()
    );
    assert!(output.contains(&message), "{output}");
    assert_eq!(segment_files(folder.path()).len(), 1);
}

#[test]
fn a_read_only_store_keeps_its_view_until_it_refreshes() {
    let folder = tempdir().unwrap();
    let store = open(folder.path(), room_for(2));
    put(&store, Planned, 0, 16);
    let mut visitor = ReadOnlyStore::open(folder.path()).unwrap();
    store.remove(|_| true);
    put(&store, Planned, 1, 16);
    assert_is_numbered(&visitor.get(&key(0)).unwrap(), 0);
    visitor.refresh().unwrap();
    assert_eq!(visitor.keys().collect::<Vec<_>>(), [&key(1)]);
}

/// Mounts a real tmpfs in a private namespace, so it needs `unshare -rm` to be allowed.
#[test]
fn a_filesystem_smaller_than_the_budget_acts_as_the_budget_and_is_logged() {
    let Some(folder) = child_folder() else {
        let mount =
            r#"mount -t tmpfs -o size=64m tmpfs "$HANGAR_TEST_CHILD_FOLDER" && exec "$0" "$@""#;
        let test = "folders::a_filesystem_smaller_than_the_budget_acts_as_the_budget_and_is_logged";
        let log = run_in_child(
            test,
            &["unshare", "-rm", "sh", "-c", mount],
            tempdir().unwrap().path(),
        );
        assert_eq!(
            log.matches("is full before the cache budget is").count(),
            1,
            "{log}"
        );
        return;
    };
    tracing_subscriber::fmt().init();
    let (store, chunk) = (open(&folder, 1 << 30), numbered(0, 1024).1);
    let insert = |class, number| store.insert("t", class, vec![(key(number), chunk.clone())]);
    let refused: Vec<_> = (0..80)
        .flat_map(|number| insert(OnRead, number).refused)
        .collect();
    assert_eq!(refused.len(), 17);
    assert_eq!(refused[0].1, Refusal::FilesystemFull { folder });
    assert!(!store.admits(&key(99), 1 << 20, OnRead) && store.usage().capacity_bytes() <= 64 << 20);
    assert_eq!(insert(Planned, 99).chunks, 1);
    assert_is_numbered(&store.get(&key(99)).unwrap(), 0);
}
