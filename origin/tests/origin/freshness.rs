use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use futures::future::try_join_all;
use hangar_origin::{OriginError, Origins};

use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

#[tokio::test]
async fn an_unchanged_folder_gives_the_same_snapshot_and_reads_no_footer() {
    let lake = Lake::new();
    lake.add_ints("t/a", &[1]);
    let first = lake.snapshot("t").await.unwrap();
    let before = lake.origins.counters();
    assert!(Arc::ptr_eq(&first, &lake.snapshot("t").await.unwrap()));
    assert_eq!(lake.origins.counters().footer_bytes, before.footer_bytes);
    assert_eq!(lake.origins.counters().listings, before.listings + 1);
    let elsewhere = Origins::new()
        .snapshot(&lake.location("t"), HOUR)
        .await
        .unwrap();
    assert_eq!(elsewhere.fingerprint(), first.fingerprint());
}

#[tokio::test]
async fn added_and_deleted_files_show_and_the_rest_keep_their_versions() {
    let lake = Lake::new();
    lake.add_ints("t/a", &[1]);
    lake.add_ints("t/b", &[2]);
    let before = lake.snapshot("t").await.unwrap();
    lake.add_ints("t/c", &[3]);
    fs::remove_file(lake.path("t/b")).unwrap();
    let after = lake.snapshot("t").await.unwrap();
    assert_eq!(rows_of(&lake.origins, &after).await.unwrap(), ["1", "3"]);
    assert!(Arc::ptr_eq(&before.files()[0], &after.files()[0]));
    assert_ne!(before.fingerprint(), after.fingerprint());
    assert!(
        matches!(rows_of(&lake.origins, &before).await, Err(OriginError::Changed { url }) if url.ends_with("t/b"))
    );
}

#[tokio::test]
async fn back_to_back_overwrites_that_keep_size_and_mtime_each_show() {
    let lake = Lake::new();
    let mut previous = None;
    for value in 0..10 {
        lake.add_bytes("t/f", &file_bytes(value));
        File::options()
            .write(true)
            .open(lake.path("t/f"))
            .unwrap()
            .set_modified(SystemTime::UNIX_EPOCH + HOUR)
            .unwrap();
        let snapshot = lake.snapshot("t").await.unwrap();
        assert_eq!(
            rows_of(&lake.origins, &snapshot).await.unwrap(),
            [value.to_string()]
        );
        if let Some(stale) = previous.replace(snapshot) {
            assert!(matches!(
                rows_of(&lake.origins, &stale).await,
                Err(OriginError::Changed { .. })
            ));
        }
    }
}

#[tokio::test]
async fn a_table_follows_its_link_when_that_is_moved() {
    let lake = Lake::new();
    for (folder, value) in [("v1", 1), ("v2", 2)] {
        lake.add_ints(&format!("{folder}/f"), &[value]);
        symlink(lake.path(folder), lake.path("next")).unwrap();
        fs::rename(lake.path("next"), lake.path("current")).unwrap();
        assert_eq!(lake.rows("current").await.unwrap(), [value.to_string()]);
    }
}

#[tokio::test]
async fn a_listing_is_reused_within_the_staleness_until_invalidated() {
    let lake = Lake::new();
    let files = async || {
        lake.origins
            .snapshot(&lake.location("t"), HOUR)
            .await
            .map(|it| it.files().len())
    };
    assert!(files().await.is_err());
    lake.add_ints("t/a", &[1]);
    assert_eq!(files().await, Ok(1), "a failure is not kept");
    lake.add_ints("t/b", &[2]);
    assert_eq!(files().await, Ok(1));
    lake.origins.invalidate(&lake.location("t"));
    assert_eq!(files().await, Ok(2));
}

#[tokio::test]
async fn an_emptied_folder_keeps_its_schema_and_a_removed_one_is_an_error() {
    let lake = Lake::new();
    lake.add_ints("t/k=1/f", &[1]);
    let full = lake.snapshot("t").await.unwrap();
    fs::remove_dir_all(lake.path("t/k=1")).unwrap();
    let empty = lake.snapshot("t").await.unwrap();
    assert_eq!((empty.schema(), empty.files().len()), (full.schema(), 0));
    assert!(matches!(
        Origins::new().snapshot(&lake.location("t"), HOUR).await,
        Err(OriginError::NoFiles { .. })
    ));
    fs::remove_dir(lake.path("t")).unwrap();
    assert!(matches!(
        lake.snapshot("t").await,
        Err(OriginError::NotFound { .. })
    ));
}

#[tokio::test]
async fn concurrent_opens_of_a_file_from_another_process_read_its_footer_once() {
    let lake = Lake::new();
    lake.add_ints("f", &[1, 2]);
    let pinned = lake.snapshot("f").await.unwrap().files()[0]
        .file_ref()
        .clone();
    let origins = Origins::new();
    let opened = try_join_all((0..8).map(|_| origins.open(&pinned)))
        .await
        .unwrap();
    assert!(opened.iter().all(|file| file.total_rows() == 2));
    assert_eq!(origins.counters().requests, 1);
}

#[tokio::test]
async fn under_a_writer_each_read_is_of_one_version_or_names_the_file() {
    let lake = Lake::new();
    lake.add_ints("t/f", &[0; 3000]);
    let (path, stop) = (lake.path("t/f"), Arc::new(AtomicBool::new(false)));
    let stopped = stop.clone();
    let writer = std::thread::spawn(move || {
        for value in (1..100).take_while(|_| !stopped.load(Ordering::Relaxed)) {
            write_ints(&path, &[value; 3000]);
            std::thread::sleep(Duration::from_millis(value as u64));
        }
    });
    let mut seen = std::collections::HashSet::new();
    while seen.len() < 4 && !writer.is_finished() {
        match lake.rows("t").await {
            Ok(rows) => {
                assert!(rows.len() == 3000 && rows.iter().all(|row| *row == rows[0]));
                seen.insert(rows[0].clone());
            }
            Err(error) => assert_names(error, &["t/f", "changed"]),
        }
    }
    stop.store(true, Ordering::Relaxed);
    writer.join().unwrap();
    assert!(seen.len() > 1);
}
