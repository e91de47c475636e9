use std::sync::Arc;
use std::time::Duration;

use futures::future::try_join_all;
use hangar_origin::{Location, OriginError, Origins, Result, Snapshot};
use hangar_testkit::{Fault, S3Server, eventually};
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;

use crate::support::*;

struct Bucket {
    server: S3Server,
    origins: Origins,
    table: Location,
}

impl Bucket {
    fn with_files(count: u8) -> Self {
        let (server, origins) = (S3Server::start().unwrap(), Origins::new());
        origins
            .register(S3Server::URL, server.store().unwrap())
            .unwrap();
        for value in 0..count {
            write_ints(
                server.folder().join(format!("t/{value:02}")),
                &[value.into()],
            );
        }
        Self {
            server,
            origins,
            table: Location::parse("s3://lake/t").unwrap(),
        }
    }

    async fn snapshot(&self) -> Result<Arc<Snapshot>> {
        self.origins.snapshot(&self.table, Duration::ZERO).await
    }

    async fn rows(&self) -> Result<Vec<String>> {
        rows_at(&self.origins, &self.table).await
    }

    async fn put(&self, key: &str, value: u8) {
        self.server
            .store()
            .unwrap()
            .put(&key.into(), file_bytes(value).into())
            .await
            .unwrap();
    }
}

#[tokio::test]
async fn every_page_of_a_listing_is_read() {
    let bucket = Bucket::with_files(23);
    bucket.server.set_page_size(5);
    assert_eq!(
        bucket.rows().await.unwrap(),
        (0..23).map(|n| n.to_string()).collect::<Vec<_>>()
    );
    let before = bucket.server.requests();
    bucket.snapshot().await.unwrap();
    assert_eq!(bucket.server.requests() - before, 5);
}

#[tokio::test]
async fn passing_faults_are_retried_at_every_step() {
    for fault in [Fault::Unavailable, Fault::Reset, Fault::CutBody] {
        // Two pages of the listing, two footers, then the data.
        for step in 0..6 {
            let bucket = Bucket::with_files(2);
            bucket.server.set_page_size(1);
            bucket.server.inject(Fault::None, step);
            bucket.server.inject(fault, 2);
            assert_eq!(
                bucket.rows().await,
                Ok(vec!["0".into(), "1".into()]),
                "{fault:?} at {step}"
            );
            assert!(bucket.server.requests() >= 8);
        }
    }
}

#[tokio::test]
async fn lasting_faults_end_in_a_named_error_after_few_requests() {
    for fault in [Fault::Unavailable, Fault::Reset, Fault::CutBody] {
        let bucket = Bucket::with_files(1);
        let snapshot = bucket.snapshot().await.unwrap();
        bucket.server.inject(fault, 1000);
        assert_names(
            rows_of(&bucket.origins, &snapshot).await.unwrap_err(),
            &["s3://lake/t/00"],
        );
        assert_names(bucket.snapshot().await.unwrap_err(), &["s3://lake/t"]);
        assert!(bucket.server.requests() < 30, "{fault:?}");
        bucket.server.heal();
        assert_eq!(bucket.rows().await.unwrap(), ["0"]);
    }
}

#[tokio::test]
async fn a_refusal_names_the_object_and_not_the_key() {
    for (step, name) in [
        (0, "s3://lake/t "),
        (1, "s3://lake/t/00"),
        (2, "s3://lake/t/00"),
    ] {
        let bucket = Bucket::with_files(1);
        bucket.server.inject(Fault::None, step);
        bucket.server.inject(Fault::Denied, 10);
        let error = bucket.rows().await.unwrap_err();
        assert!(
            !format!("{error} {error:?}").contains(S3Server::ACCESS_KEY),
            "{error}"
        );
        assert_names(error, &[name, "denied", "AccessDenied"]);
    }
}

#[tokio::test]
async fn wrong_keys_and_a_missing_bucket_are_told_apart() {
    let bucket = Bucket::with_files(1);
    let register = |builder: object_store::aws::AmazonS3Builder| {
        bucket
            .origins
            .register(S3Server::URL, Arc::new(builder.build().unwrap()))
            .unwrap();
    };
    register(bucket.server.builder().with_secret_access_key("wrong"));
    assert!(matches!(
        bucket.rows().await,
        Err(OriginError::Denied { .. })
    ));
    register(bucket.server.builder().with_bucket_name("absent"));
    assert!(matches!(
        bucket.rows().await,
        Err(OriginError::NotFound { .. })
    ));
}

#[tokio::test]
async fn a_swap_between_footer_and_data_is_caught_with_or_without_etags() {
    for bare in [false, true] {
        let bucket = Bucket::with_files(1);
        if bare {
            bucket.server.set_bare();
        }
        let pinned = bucket.snapshot().await.unwrap();
        bucket.put("t/00", 9).await;
        let changed = OriginError::Changed {
            url: "s3://lake/t/00".into(),
        };
        assert_eq!(
            rows_of(&bucket.origins, &pinned).await,
            Err(changed),
            "bare: {bare}"
        );
        assert_eq!(bucket.rows().await.unwrap(), ["9"]);
    }
}

#[tokio::test]
async fn a_swap_between_listing_and_footer_is_listed_again() {
    let bucket = Bucket::with_files(1);
    bucket.server.inject(Fault::Hold, 1);
    let swap = async {
        eventually("replies are held", async || bucket.server.held() == 1).await;
        bucket.put("t/00", 9).await;
        bucket.server.heal();
    };
    assert_eq!(tokio::join!(bucket.rows(), swap).0.unwrap(), ["9"]);
    assert_eq!(bucket.origins.counters().listings, 2);
}

#[tokio::test]
async fn a_slow_listing_serves_only_the_callers_whose_staleness_it_meets() {
    let bucket = Bucket::with_files(1);
    bucket.server.inject(Fault::Hold, 1);
    let late = async {
        eventually("replies are held", async || bucket.server.held() == 1).await;
        bucket.put("t/new", 9).await;
        let lax = bucket
            .origins
            .snapshot(&bucket.table, Duration::from_secs(3600));
        let strict = try_join_all((0..10).map(|_| bucket.snapshot()));
        let (lax, strict, ()) = tokio::join!(lax, strict, async { bucket.server.heal() });
        assert_eq!(lax.unwrap().files().len(), 1);
        assert!(
            strict
                .unwrap()
                .iter()
                .all(|snapshot| snapshot.files().len() == 2)
        );
    };
    assert_eq!(
        tokio::join!(bucket.snapshot(), late)
            .0
            .unwrap()
            .files()
            .len(),
        1
    );
    assert_eq!(bucket.origins.counters().listings, 2);
}

#[tokio::test]
async fn a_caller_that_leaves_does_not_strand_those_behind_it() {
    for step in [0, 1] {
        let bucket = Bucket::with_files(1);
        bucket.server.inject(Fault::None, step);
        bucket.server.inject(Fault::Hold, 1);
        let leaver = async {
            tokio::select! {
                _ = bucket.snapshot() => panic!("the reply was held"),
                () = eventually("replies are held", async || bucket.server.held() == 1) => {}
            }
        };
        let behind = async {
            eventually("a request arrives", async || bucket.server.requests() > 0).await;
            bucket.rows().await
        };
        assert_eq!(tokio::join!(leaver, behind).1.unwrap(), ["0"]);
    }
}

#[tokio::test]
async fn footers_are_read_concurrently() {
    let bucket = Bucket::with_files(12);
    bucket.server.inject(Fault::None, 1);
    bucket.server.inject(Fault::Hold, 12);
    let release = async {
        eventually("replies are held", async || bucket.server.held() == 12).await;
        bucket.server.heal();
    };
    assert_eq!(
        tokio::join!(bucket.snapshot(), release)
            .0
            .unwrap()
            .files()
            .len(),
        12
    );
}

#[tokio::test]
async fn near_columns_share_a_request() {
    let bucket = Bucket::with_files(0);
    let batch =
        arrow::array::RecordBatch::try_from_iter(["a", "b", "c"].map(|name| (name, ints(&[1]))))
            .unwrap();
    hangar_testkit::write_parquet(bucket.server.folder().join("t/f"), &batch, 10).unwrap();
    let snapshot = bucket.snapshot().await.unwrap();
    let (before, fields) = (bucket.server.requests(), snapshot.schema().fields());
    let bytes = bucket
        .origins
        .fetch(
            &snapshot.files()[0],
            0,
            &[fields[2].clone(), fields[0].clone()],
        )
        .await
        .unwrap();
    assert_eq!(bucket.server.requests() - before, 1);
    assert_eq!(bytes.origin_bytes(), bucket.origins.counters().data_bytes);
}

#[tokio::test]
async fn two_stores_with_the_same_path_size_and_etag_are_kept_apart() {
    let origins = Origins::new();
    for (root, value) in [("gs://one", 1), ("gs://two", 2), ("az://one", 3)] {
        let store = InMemory::new();
        store
            .put(&"t/f".into(), file_bytes(value).into())
            .await
            .unwrap();
        origins.register(root, Arc::new(store)).unwrap();
        let table = Location::parse(&format!("{root}/t")).unwrap();
        assert_eq!(
            rows_at(&origins, &table).await.unwrap(),
            [value.to_string()]
        );
    }
}
