//! Folders of text files, and what is remembered of each file.

use arrow::array::Array;
use arrow::datatypes::{DataType, Field};
use futures::future::BoxFuture;
use hangar_origin::seam::SurveyPeers;

use super::*;
use crate::support::file_bytes;

#[tokio::test]
async fn a_format_is_found_from_extensions_unless_a_file_is_parquet() {
    let (lake, parquet) = (Lake::new(), file_bytes(1));
    for (name, bytes) in [
        ("csv/A.TSV.GZ", &b"PAR1,PAR2\n"[..]),
        ("csv/README.md", b"notes"),
        ("json/a.ndjson.zst", b"{}"),
        ("both/a.csv", b"a"),
        ("both/b.json", b"{}"),
        ("named/a.parquet", b"damaged"),
        ("named/manifest.json", b"{}"),
        ("unnamed/000000_0", &parquet),
        ("unnamed/manifest.csv", b"a"),
        ("misnamed.csv", &parquet),
    ] {
        lake.add_bytes(name, bytes);
    }
    let found = async |name| lake.origins.text_format(&lake.location(name)).await;
    assert_eq!(found("csv").await, Ok(Some("csv")));
    assert_eq!(found("json").await, Ok(Some("json")));
    assert_eq!(found("both/*.json").await, Ok(Some("json")));
    assert_names(
        found("both").await.unwrap_err(),
        &["both CSV and JSON", "STORED AS"],
    );
    for name in ["named", "unnamed", "misnamed.csv", "missing"] {
        assert_eq!(found(name).await, Ok(None), "{name}");
    }
}

#[tokio::test]
async fn files_of_other_dialects_and_columns_make_one_table() {
    let lake = Lake::new();
    lake.add_bytes("t/month=1/a.csv", b"id,zip,fee,gap\n1,10115,2,NA\n");
    lake.add_bytes(
        "t/month=2/b.csv.gz",
        &gzip(b"FEE;ID;Zip;gap;new\n0,5;2;00712;3;x\n"),
    );
    lake.add_bytes("t/month=2/c.csv", b"id,zip\n");
    lake.add_bytes("t/notes.txt", b"not data");
    let options = options("csv", &[]);
    let columns = "id Int64, zip Utf8View, fee Float64, gap Int64, new Utf8View, month Int64";
    assert_read(
        read_table(&lake, "t", &options).await,
        columns,
        &["1|10115|2.0|-|-", "2|00712|0.5|3|x"],
    );
    let table = snapshot(&lake, "t", &options).await.unwrap();
    assert_eq!((table.skipped_files(), table.fault()), (1, None));
    assert!(!table.detected_options().contains_key("delimiter"));

    std::fs::remove_dir_all(lake.path("t/month=1")).unwrap();
    std::fs::remove_dir_all(lake.path("t/month=2")).unwrap();
    assert_read(read_table(&lake, "t", &options).await, columns, &[]);
}

#[tokio::test]
async fn names_that_one_file_has_in_two_cases_are_two_columns() {
    let lake = Lake::new();
    lake.add_bytes("t/a.json", br#"{"id":1,"ID":2,"s":{"a":1}}"#);
    lake.add_bytes("t/b.json", br#"{"id":3,"s":{"a":"x","b":2}}"#);
    let read = read_table(&lake, "t", &options("json", &[])).await;
    let columns = r#"id Int64, ID Int64, s Struct("a": Utf8, "b": Int64)"#;
    assert_read(read, columns, &["1|2|{a: 1, b: -}", "3|-|{a: x, b: 2}"]);
}

#[tokio::test]
async fn bounds_and_null_counts_are_those_of_the_values() {
    let lake = Lake::new();
    let text = "n,day,at,word,grouped\n-5,1969-12-31,2026-01-01 00:30+01,NA,\"1,000,000\"\n\
        NA,2026-01-31,2026-01-01 00:00Z,x,2\n 7,,,,3\n";
    lake.add_bytes("t.csv", text.as_bytes());
    let table = snapshot(&lake, "t.csv", &options("csv", &[]))
        .await
        .unwrap();
    let known = table.schema().fields().iter().map(|field| {
        let known = table.table_files()[0].data.statistics(field);
        let parts: [&dyn Array; 3] = [&known.min, &known.max, &known.null_count];
        parts.map(texts).concat().join(" ")
    });
    let at = "2025-12-31T23:30:00Z 2026-01-01T00:00:00Z 1";
    assert_eq!(
        Vec::from_iter(known),
        ["-5 7 1", "1969-12-31 2026-01-31 1", at, "- - 1", "- - 0"]
    );
}

#[tokio::test]
async fn a_null_word_is_counted_as_null_only_in_a_type_that_reads_it_so() {
    let lake = Lake::new();
    lake.add_bytes("t.csv", b"id,v\n1,NA\n");
    let table = snapshot(&lake, "t.csv", &options("csv", &[]))
        .await
        .unwrap();
    let nulls = [DataType::Int64, DataType::Utf8View, DataType::BinaryView].map(|to| {
        let known = table.table_files()[0]
            .data
            .statistics(&Field::new("v", to, true));
        texts(&known.null_count).remove(0)
    });
    assert_eq!(nulls, ["1", "0", "-"]);
}

struct Peer(Origins);

impl SurveyPeers for Peer {
    fn ask<'a>(&'a self, url: &'a str, key: &'a str) -> BoxFuture<'a, Option<Vec<u8>>> {
        Box::pin(self.0.known_survey(url, key))
    }
}

#[tokio::test]
async fn a_file_version_is_read_through_once() {
    let (mut lake, options) = (Lake::new(), options("csv", &[]));
    let text = format!("a,b\n{}", "1,some words to fill the line\n".repeat(10_000));
    lake.add_bytes("t.csv", text.as_bytes());
    let (shelf, first) = (lake.path("surveys"), lake.origins.clone());
    first.keep_surveys_in(shelf.clone());
    let expected = read_table(&lake, "t.csv", &options).await.unwrap();
    assert!(first.counters().footer_bytes >= text.len() as u64);

    let surveyed_bytes = async |lake: &mut Lake, prepare: &dyn Fn(&Origins)| {
        lake.origins = Origins::new();
        prepare(&lake.origins);
        assert_eq!(read_table(lake, "t.csv", &options).await.unwrap(), expected);
        lake.origins.counters().footer_bytes
    };
    let restart = |origins: &Origins| origins.keep_surveys_in(shelf.clone());
    assert_eq!(surveyed_bytes(&mut lake, &restart).await, 0);
    let join = |origins: &Origins| origins.share_surveys_with(Arc::new(Peer(first.clone())));
    assert_eq!(surveyed_bytes(&mut lake, &join).await, 0);

    let kept = || Vec::from_iter(shelf.read_dir().unwrap().map(|it| it.unwrap().path()));
    let damaged =
        String::from_utf8_lossy(&std::fs::read(&kept()[0]).unwrap()[16..]).replace("10000", "9999");
    let checksum = std::fs::read(&kept()[0]).unwrap()[..16].to_vec();
    std::fs::write(&kept()[0], [checksum, damaged.into_bytes()].concat()).unwrap();
    assert!(surveyed_bytes(&mut lake, &restart).await > 0);

    lake.add_bytes("t.csv", b"a\n2\n");
    assert_read(
        read_table(&lake, "t.csv", &options).await,
        "a Int64",
        &["2"],
    );
    assert_eq!(kept().len(), 1);
}

#[tokio::test]
async fn the_splits_of_a_compressed_file_share_one_pass() {
    let lake = Lake::new();
    // Stored blocks, so that the file takes several reads.
    let line = |at: usize| format!("{at},{}\n", "x".repeat(5000));
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder
        .write_all(String::from_iter((0..1000).map(line)).as_bytes())
        .unwrap();
    let packed = encoder.finish().unwrap();
    lake.add_bytes("t.csv.gz", &packed);
    let table = snapshot(
        &lake,
        "t.csv.gz",
        &options("csv", &[("split_bytes", "500000")]),
    )
    .await
    .unwrap();
    let (file, fields) = (&*table.table_files()[0].data, table.file_schema().fields());
    let first_id = async |split| {
        let bytes = lake.origins.fetch_split(file, split, fields).await.unwrap();
        texts(bytes.decode(1, 0..1).next().unwrap().unwrap().column(0)).remove(0)
    };
    let ids = futures::future::join_all((0..file.splits()).map(&first_id)).await;
    assert_eq!(
        ids,
        Vec::from_iter((0..1000).step_by(99).map(|it: usize| it.to_string()))
    );
    assert_eq!(lake.origins.counters().data_bytes, packed.len() as u64);
    assert_eq!([first_id(7).await, first_id(2).await], ["693", "198"]);
}
