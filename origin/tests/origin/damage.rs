use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{Decimal128Array, ListArray, StringArray};
use arrow::datatypes::Int32Type;
use bytes::Bytes;
use hangar_origin::{Location, OriginError, Origins};
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use parquet::data_type::ByteArrayType;
use parquet::file::metadata::*;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::support::*;

fn rewrite_groups(
    path: &Path,
    change: impl Fn(RowGroupMetaDataBuilder) -> RowGroupMetaDataBuilder,
) {
    let mut bytes = std::fs::read(path).unwrap();
    let mut reader = ParquetMetaDataReader::new();
    reader.try_parse(&Bytes::from(bytes.clone())).unwrap();
    bytes.truncate(bytes.len() - reader.metadata_size().unwrap());
    let mut footer = reader.finish().unwrap().into_builder();
    let groups = footer
        .take_row_groups()
        .into_iter()
        .map(|group| change(group.into_builder()).build().unwrap());
    ParquetMetaDataWriter::new(&mut bytes, &footer.set_row_groups(groups.collect()).build())
        .finish()
        .unwrap();
    std::fs::write(path, bytes).unwrap();
}

pub fn rewrite_chunks(
    path: &Path,
    change: impl Fn(ColumnChunkMetaDataBuilder) -> ColumnChunkMetaDataBuilder,
) {
    rewrite_groups(path, |mut group| {
        let chunks = group
            .take_columns()
            .into_iter()
            .map(|chunk| change(chunk.into_builder()).build().unwrap());
        group.set_column_metadata(chunks.collect())
    });
}

#[tokio::test]
async fn a_file_that_is_not_whole_parquet_is_named() {
    let whole = file_bytes(1);
    for (bytes, why) in [
        (&whole[..whole.len() / 2], "truncated"),
        (b"x", "too short"),
        (b"name,age\nx,1\n", "not a Parquet file"),
        (b"PAR1....\xff\xff\xff\x7fPAR1", "footer claims"),
        (b"PAR1....\x04\0\0\0PARE", "encrypted"),
        (b"PAR1....\x04\0\0\0PAR1", "as Parquet"),
    ] {
        let lake = Lake::new();
        lake.add_ints("t/good", &[1]);
        // Either its name or its first bytes say that it is meant to be Parquet.
        let name = if bytes.starts_with(b"PAR1") {
            "t/bad"
        } else {
            "t/bad.parquet"
        };
        lake.add_bytes(name, bytes);
        assert_names(lake.rows("t").await.unwrap_err(), &[name, why]);
    }
}

#[tokio::test]
async fn a_footer_that_misstates_rows_or_offsets_is_an_error() {
    let lake = Lake::new();
    for rows in [-1, 2, 4, i64::MAX] {
        lake.add_ints("f", &[1, 2, 3]);
        rewrite_groups(&lake.path("f"), |group| group.set_num_rows(rows));
        assert_names(lake.rows("f").await.unwrap_err(), &["/f", "claims"]);
    }
    for size in [-1, 1 << 50] {
        lake.add_ints("f", &[1, 2, 3]);
        rewrite_chunks(&lake.path("f"), |chunk| {
            chunk.set_total_compressed_size(size)
        });
        assert_names(
            lake.rows("f").await.unwrap_err(),
            &["/f", "outside the file"],
        );
    }
}

#[tokio::test]
async fn flipped_bytes_never_panic() {
    let lake = Lake::new();
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>(
        (0..40).map(|n| (n % 7 > 0).then(|| (0..n % 3).map(Some))),
    );
    let words: StringArray = (0..40)
        .map(|n| (n % 5 > 0).then(|| format!("word {}", n % 4)))
        .collect();
    lake.add(
        "f",
        vec![
            ("l", Arc::new(lists)),
            ("w", Arc::new(words)),
            ("d", Arc::new(Decimal128Array::from_iter_values(0..40))),
        ],
    );
    let whole = std::fs::read(lake.path("f")).unwrap();
    let (origins, store) = (Origins::new(), Arc::new(InMemory::new()));
    origins.register("s3://memory", store.clone()).unwrap();
    let table = Location::parse("s3://memory/f.parquet").unwrap();
    let (mut random, mut caught_panics) = (StdRng::seed_from_u64(7), 0);
    for _ in 0..3000 {
        let mut bytes = whole.clone();
        bytes[random.random_range(0..whole.len())] = random.random();
        store.put(&"f.parquet".into(), bytes.into()).await.unwrap();
        let read = async {
            let snapshot = origins.snapshot(&table, Duration::ZERO).await?;
            for field in snapshot.schema().fields() {
                assert_eq!(
                    snapshot.files()[0].statistics(field).min.data_type(),
                    field.data_type()
                );
            }
            rows_of(&origins, &snapshot).await
        };
        match read.await {
            Ok(_) => {}
            Err(OriginError::InvalidFile { reason, .. }) => {
                caught_panics += usize::from(reason.contains("it is damaged"))
            }
            Err(other) => panic!("{other}"),
        }
    }
    assert!(
        caught_panics > 0,
        "no damage made the parquet crate panic, so the guard went untested"
    );
}

#[tokio::test]
async fn counts_that_would_exhaust_the_stack_or_memory_are_refused() {
    // In Thrift: a group named "g" with one child, and an INT32 named "n".
    let (group, leaf) = (
        b"\x35\x00\x18\x01g\x15\x02\x00",
        b"\x15\x02\x25\x00\x18\x01n\x00",
    );
    let two_billion = b"\xfe\xff\xff\xff\x07";
    for (schema_and_rest, why) in [
        (
            [b"\xfc\x81\x80\x04", &group.repeat(65_536)[..], leaf].concat(),
            "nested more than",
        ),
        (
            [&b"\x1c\x48\x01g\x15"[..], two_billion, b"\x00"].concat(),
            "group of",
        ),
        (
            [&b"\x2c"[..], group, leaf, b"\x16\x00\x19\xfc", two_billion].concat(),
            "row groups",
        ),
    ] {
        let footer = [b"\x15\x02\x19", &schema_and_rest[..], b"\x00"].concat();
        let lake = Lake::new();
        lake.add_bytes(
            "f",
            &[
                b"PAR1",
                &footer[..],
                &(footer.len() as u32).to_le_bytes(),
                b"PAR1",
            ]
            .concat(),
        );
        assert_names(lake.rows("f").await.unwrap_err(), &["/f", why]);
    }
}

#[tokio::test]
async fn text_that_is_not_utf8_is_an_error_whatever_its_annotation() {
    for column in [
        "required binary c (UTF8);",
        "required binary c (JSON);",
        "required group g { required binary c (JSON); }",
    ] {
        let lake = Lake::new();
        let schema = parse_message_type(&format!("message m {{ {column} }}")).unwrap();
        let file = std::fs::File::create(lake.path("f")).unwrap();
        let mut writer = SerializedFileWriter::new(file, schema.into(), Arc::default()).unwrap();
        let mut group = writer.next_row_group().unwrap();
        let mut values = group.next_column().unwrap().unwrap();
        values
            .typed::<ByteArrayType>()
            .write_batch(&[b"caf\xe9".to_vec().into()], None, None)
            .unwrap();
        values.close().unwrap();
        group.close().unwrap();
        writer.close().unwrap();
        assert_names(lake.rows("f").await.unwrap_err(), &["/f", "UTF"]);
    }
}
