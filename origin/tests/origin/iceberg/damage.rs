use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::json;

use super::*;
use crate::support::assert_names;

async fn afresh(lake: &Lake) -> Result<Vec<String>> {
    read(&Origins::new(), &lake.location("t")).await
}

#[tokio::test]
async fn what_is_not_known_is_refused_by_name() {
    for (pointer, value, name) in [
        ("/format-version", json!(4), "format version 4"),
        (
            "/schemas/0/fields/1/type",
            json!("tensor"),
            "the type tensor",
        ),
        (
            "/schemas/0/fields/1/type",
            json!({"type": "union"}),
            "union",
        ),
    ] {
        let lake = lake_with("iceberg_v1");
        edit_metadata(&lake.path("t"), |it| {
            *it.pointer_mut(pointer).unwrap() = value
        });
        assert_names(afresh(&lake).await.unwrap_err(), &[name, "not supported"]);
    }
    let lake = lake_with("iceberg_defaults");
    edit_metadata(&lake.path("t"), |it| {
        it["snapshots"][1]["key-id"] = json!("k")
    });
    assert_names(afresh(&lake).await.unwrap_err(), &["encryption"]);
}

/// Each file that the current snapshot needs, of a table with every kind of file.
async fn needed(lake: &Lake) -> Vec<(PathBuf, Vec<u8>)> {
    let mut needed = Vec::new();
    for path in [".avro", ".parquet", ".puffin"]
        .iter()
        .flat_map(|it| files(&lake.path("t"), it))
    {
        let bytes = std::fs::read(&path).unwrap();
        std::fs::remove_file(&path).unwrap();
        if let Err(error) = afresh(lake).await {
            assert_names(
                error,
                &[
                    path.file_name().unwrap().to_str().unwrap(),
                    "does not exist",
                ],
            );
            needed.push((path.clone(), bytes.clone()));
        }
        std::fs::write(path, bytes).unwrap();
    }
    needed
}

#[tokio::test]
async fn a_missing_or_damaged_file_is_an_error_and_never_fewer_rows() {
    let (lake, right) = (lake_with("iceberg_upgraded"), expected("iceberg_upgraded"));
    let mut random = StdRng::seed_from_u64(17);
    let needed = needed(&lake).await;
    assert_eq!(needed.len(), 9);
    for (path, bytes) in needed
        .iter()
        .filter(|it| it.0.extension().unwrap() != "parquet")
    {
        let marker = &bytes[bytes.len() - 16..];
        let header = bytes.windows(16).position(|it| it == marker).unwrap() + 16;
        let mut mutants = vec![
            bytes[..header].to_vec(),
            bytes[..bytes.len() - 1].to_vec(),
            Vec::new(),
        ];
        for _ in 0..8 {
            mutants.push(bytes[..random.random_range(0..bytes.len())].to_vec());
        }
        for mutant in mutants {
            std::fs::write(path, &mutant).unwrap();
            if let Ok(rows) = afresh(&lake).await {
                assert_eq!(rows, right, "{path:?} cut to {}", mutant.len());
            }
        }
        // Avro has no checksum, so a changed byte can only be asked not to hang or panic.
        for _ in 0..12 {
            let mut mutant = bytes.clone();
            mutant[random.random_range(header.min(bytes.len() - 16) - 16..bytes.len())] =
                random.random();
            std::fs::write(path, mutant).unwrap();
            let error = afresh(&lake).await.err().map(|it| it.to_string());
            assert!(!error.unwrap_or_default().contains("panic"));
        }
        std::fs::write(path, bytes).unwrap();
    }
}

#[tokio::test]
async fn a_changed_deletion_vector_fails_its_checksum() {
    let lake = lake_with("iceberg_upgraded");
    let path = &files(&lake.path("t"), ".puffin")[0];
    let mut bytes = std::fs::read(path).unwrap();
    // Its first position follows the magics, the length and the bitmap's header.
    bytes[40] ^= 1;
    std::fs::write(path, bytes).unwrap();
    assert_names(
        afresh(&lake).await.unwrap_err(),
        &["deletion vector", "damaged"],
    );
}

#[tokio::test]
async fn a_path_that_leaves_the_table_must_be_allowed() {
    for way_out in ["{lake}/other", "/warehouse/iceberg_v1/../other"] {
        let lake = lake_with("iceberg_v1");
        copy(&lake.path("t/metadata"), &lake.path("other"));
        edit_metadata(&lake.path("t"), |metadata| {
            let list = &mut metadata["snapshots"][2]["manifest-list"];
            let name = list.as_str().unwrap().rsplit('/').next().unwrap();
            let folder = way_out.replace("{lake}", lake.path("").to_str().unwrap());
            *list = json!(format!("{folder}/{name}"));
        });
        lake.origins.allow_locations(&[]);
        let refusal = read(&lake.origins, &lake.location("t")).await.unwrap_err();
        assert_names(refusal, &["other/snap-", "--allow-location"]);
        lake.origins.allow_locations(&[lake.location("other")]);
        assert_eq!(
            read(&lake.origins, &lake.location("t")).await.unwrap(),
            expected("iceberg_v1")
        );
    }
}
