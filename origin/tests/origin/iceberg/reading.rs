use std::io::Write;

use arrow::array::{Int32Array, StringViewArray};
use serde_json::json;

use super::*;
use crate::support::assert_names;

#[tokio::test]
async fn every_table_and_older_snapshot_has_its_writers_rows() {
    let (origins, mut checked) = (Origins::new(), 0);
    for path in files(&fixture(""), ".expected.parquet") {
        let name = path.file_name().unwrap().to_str().unwrap();
        let name = name.trim_end_matches(".expected.parquet");
        let (table, id) = name.split_once('@').unwrap_or((name, ""));
        if table.starts_with("iceberg") {
            let at = Location::parse(fixture(table).to_str().unwrap()).unwrap();
            let found = snapshot(&origins, &at, id.parse().ok().map(AsOf::Version)).await;
            let rows = live_rows(&origins, &found.expect(name)).await;
            assert_eq!(rows.expect(name), expected(name), "{name}");
            checked += 1;
        }
    }
    assert_eq!(checked, 21);
}

#[tokio::test]
async fn a_time_means_the_snapshot_that_was_current_then() {
    let lake = lake_with("iceberg_rollback");
    let (_, metadata) = newest_metadata(&lake.path("t"));
    let micros = |change: usize| {
        metadata["snapshot-log"][change]["timestamp-ms"]
            .as_i64()
            .unwrap()
            * 1000
    };
    let at = async |as_of| {
        let found = snapshot(&lake.origins, &lake.location("t"), Some(as_of)).await?;
        Result::<_>::Ok(live_rows(&lake.origins, &found).await?.len())
    };
    for (time, rows) in [
        (micros(1) - 1, 5),
        (micros(1), 10),
        (micros(2) - 1, 10),
        (micros(2), 5),
    ] {
        assert_eq!(at(AsOf::Timestamp(time)).await.unwrap(), rows);
    }
    assert_names(
        at(AsOf::Timestamp(micros(0) - 1)).await.unwrap_err(),
        &["no snapshot from before"],
    );
    assert_names(at(AsOf::Version(7)).await.unwrap_err(), &["no snapshot 7"]);
}

#[tokio::test]
async fn a_metadata_file_can_be_named_or_hinted_or_compressed() {
    let lake = lake_with("iceberg_pyiceberg");
    let all = files(&lake.path("t"), ".metadata.json");
    let count = async |at: &str| {
        read(&Origins::new(), &lake.location(at))
            .await
            .unwrap()
            .len()
    };
    assert_eq!(count(all[0].to_str().unwrap()).await, 0);
    assert_eq!(count(all[1].to_str().unwrap()).await, 10);

    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(&std::fs::read(&all[1]).unwrap()).unwrap();
    lake.add_bytes(
        "t/metadata/00003-a.gz.metadata.json",
        &packed.finish().unwrap(),
    );
    lake.add_bytes(
        "t/metadata/12345678-aaaa-4aaa-8aaa-aaaaaaaaaaaa.metadata.json",
        b"{}",
    );
    assert_eq!(count("t").await, 10);

    let hint = all[2].file_name().unwrap().to_str().unwrap();
    lake.add_bytes(
        "t/metadata/version-hint.text",
        hint.replace(".metadata.json", "\n").as_bytes(),
    );
    assert_eq!(count("t").await, 9);
}

#[tokio::test]
async fn the_oldest_form_of_metadata_is_read() {
    let lake = lake_with("iceberg_v1");
    edit_metadata(&lake.path("t"), |metadata| {
        let manifests = files(&lake.path("t"), "-m0.avro");
        let first = manifests.iter().filter(|it| {
            let commit = &it.file_name().unwrap().to_str().unwrap()[..36];
            metadata["snapshots"][0]["manifest-list"]
                .as_str()
                .unwrap()
                .contains(commit)
        });
        *metadata = json!({
            "format-version": 1, "location": metadata["location"], "schema": metadata["schema"],
            "partition-spec": [], "current-snapshot-id": 1,
            "snapshots": [{"snapshot-id": 1, "timestamp-ms": 0, "manifests": first.collect::<Vec<_>>()}],
        });
    });
    assert_eq!(
        read(&lake.origins, &lake.location("t"))
            .await
            .unwrap()
            .len(),
        5
    );
}

#[tokio::test]
async fn defaults_of_every_type_fill_the_files_that_lack_their_column() {
    let uuid = "f79c3e09-677c-4bbd-a479-3f349cb785e7";
    let point = json!({"type": "struct", "fields": [
        {"id": 101, "name": "x", "type": "int", "initial-default": 3},
        {"id": 102, "name": "y", "type": "int"},
    ]});
    let cases = [
        (json!("boolean"), json!(true), "true"),
        (json!("long"), json!(i64::MIN), "-9223372036854775808"),
        (json!("float"), json!(0.1), "0.1"),
        (json!("decimal(9, 2)"), json!("-14.20"), "-14.20"),
        (json!("date"), json!("2017-11-16"), "2017-11-16"),
        (json!("time"), json!("22:31:08.123456"), "22:31:08.123456"),
        (
            json!("timestamp"),
            json!("2017-11-16T22:31:08.123456"),
            "2017-11-16T22:31:08.123456",
        ),
        (
            json!("timestamptz_ns"),
            json!("2017-11-16T22:31:08.123456789+00:00"),
            "2017-11-16T22:31:08.123456789Z",
        ),
        (json!("string"), json!("a=\"b\""), "a=\"b\""),
        (json!("uuid"), json!(uuid), uuid),
        (json!("fixed[2]"), json!("00FF"), "00ff"),
        (json!("binary"), json!("0102"), "0102"),
        (json!("unknown"), json!(null), "-"),
        (point, json!({}), "{x: 3, y: -}"),
        (
            json!({"type": "list", "element": "int"}),
            json!([1, 2]),
            "[1, 2]",
        ),
        (
            json!({"type": "map", "key": "int", "value": "string"}),
            json!({"keys": [1], "values": ["a"]}),
            "{1: a}",
        ),
    ];
    for (kind, default, shown) in cases {
        let lake = lake_with("iceberg_defaults");
        edit_metadata(&lake.path("t"), |metadata| {
            let column = json!({"id": 100, "name": "c", "type": kind, "initial-default": default});
            metadata["schemas"][1]["fields"] = json!([column]);
        });
        let rows = read(&lake.origins, &lake.location("t")).await;
        assert_eq!(rows, Ok(vec![format!("c={shown}"); 6]), "{kind}");
    }
}

#[tokio::test]
async fn equality_deletes_outlast_the_drop_and_the_promotion_of_their_columns() {
    let lake = lake_with("iceberg_equality_deletes");
    read(&lake.origins, &lake.location("t")).await.unwrap();
    edit_metadata(&lake.path("t"), |metadata| {
        let schema = json!({"schema-id": 9, "fields": [{"id": 1, "name": "id", "type": "long"}]});
        metadata["schemas"].as_array_mut().unwrap().push(schema);
        metadata["current-schema-id"] = json!(9);
    });
    let all = expected("iceberg_equality_deletes");
    let mut ids: Vec<_> = all
        .iter()
        .map(|row| row.split('|').next().unwrap())
        .collect();
    ids.sort();
    for origins in [&lake.origins, &Origins::new()] {
        assert_eq!(read(origins, &lake.location("t")).await.unwrap(), ids);
    }
}

#[tokio::test]
async fn what_the_manifests_say_of_a_file_holds_for_its_rows() {
    for name in [
        "iceberg_hidden_partitions",
        "iceberg_partitioned",
        "iceberg_promotion",
    ] {
        let lake = lake_with(name);
        let table = snapshot(&lake.origins, &lake.location("t"), None)
            .await
            .unwrap();
        let mut bounded = 0;
        for (file, field) in table
            .table_files()
            .iter()
            .flat_map(|it| table.keyed_fields().iter().map(move |field| (it, field)))
        {
            assert!(file.is_placeholder);
            let said = file.data.statistics(field);
            let opened = lake.origins.open_file(file).await.unwrap();
            let bytes = lake
                .origins
                .fetch_split(&*opened.data, 0, std::slice::from_ref(field))
                .await
                .unwrap();
            let values = bytes
                .decode(8192, 0..usize::MAX)
                .next()
                .unwrap()
                .unwrap()
                .column(0)
                .clone();
            assert!(
                said.null_count
                    .iter()
                    .flatten()
                    .all(|it| it == values.null_count() as u64)
            );
            if said.min.is_valid(0) {
                use arrow::compute::kernels::cmp::{gt, lt};
                let [min, max] = [said.min, said.max].map(arrow::array::Scalar::new);
                assert_eq!(lt(&values, &min).unwrap().true_count(), 0, "{name} {field}");
                assert_eq!(gt(&values, &max).unwrap().true_count(), 0, "{name} {field}");
                assert!(file.data.may_hold(field, &values));
                bounded += 1;
            }
        }
        assert!(bounded > table.table_files().len(), "{name}");
    }
}

#[tokio::test]
async fn a_bucket_rules_out_the_values_of_the_others() {
    let lake = lake_with("iceberg_hidden_partitions");
    let table = snapshot(&lake.origins, &lake.location("t"), None)
        .await
        .unwrap();
    let in_buckets =
        (table.table_files().iter()).filter(|it| it.data.file_ref().url.contains("id_bucket"));
    let (id, text) = (&table.keyed_fields()[0], &table.keyed_fields()[1]);
    let mut checked = 0;
    for file in in_buckets {
        // The specification gives 2017239379 as the hash of 34.
        let is_odd = file.data.file_ref().url.contains("id_bucket=1");
        assert_eq!(file.data.may_hold(id, &Int32Array::from(vec![34])), is_odd);
        assert!(
            file.data
                .may_hold(text, &StringViewArray::from(vec!["any"]))
        );
        checked += 1;
    }
    assert!(checked > 2);
}
