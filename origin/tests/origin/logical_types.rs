//! The logical types that the writers in `tests/test_logical_types.py` cannot write.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BinaryArray, FixedSizeBinaryArray, ListArray, RecordBatch, StructArray,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::Field;
use hangar_origin::{Encoder, Meaning};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::file::properties::WriterProperties;
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::SchemaDescriptor;

use crate::support::{Lake, assert_names, ints, texts, types};

const NO_KEYS: &[u8] = &[1, 0, 0];

fn file_of(batch: &RecordBatch, options: ArrowWriterOptions) -> Vec<u8> {
    let writer = ArrowWriter::try_new_with_options(Vec::new(), batch.schema(), options);
    let mut writer = writer.unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

/// A lake whose table `t` has one column, `c`, as `declaration` describes it.
fn lake_of(declaration: &str, values: ArrayRef) -> Lake {
    let schema = parse_message_type(&format!("message m {{ {declaration} }}")).unwrap();
    let options = ArrowWriterOptions::new()
        .with_parquet_schema(SchemaDescriptor::new(Arc::new(schema)))
        .with_skip_arrow_metadata(true);
    let batch = RecordBatch::try_from_iter([("c", values)]).unwrap();
    let lake = Lake::new();
    lake.add_bytes("t/0.parquet", &file_of(&batch, options));
    lake
}

fn bytes(values: &[&[u8]]) -> ArrayRef {
    Arc::new(BinaryArray::from_vec(values.to_vec()))
}

fn one_list(items: ArrayRef) -> ArrayRef {
    let item = Arc::new(Field::new("element", items.data_type().clone(), false));
    let offsets = OffsetBuffer::from_lengths([items.len()]);
    Arc::new(ListArray::new(item, offsets, items, None))
}

fn group(parts: &[(&str, ArrayRef)], nulls: Option<NullBuffer>) -> ArrayRef {
    let field =
        |(name, part): &(&str, ArrayRef)| Field::new(*name, part.data_type().clone(), false);
    let values = parts.iter().map(|(_, part)| part.clone()).collect();
    Arc::new(StructArray::new(
        parts.iter().map(field).collect(),
        values,
        nulls,
    ))
}

fn variants(values: &[&[u8]]) -> ArrayRef {
    let metadata = bytes(&vec![NO_KEYS; values.len()]);
    group(&[("metadata", metadata), ("value", bytes(values))], None)
}

fn variant(name: &str) -> String {
    format!(
        "required group {name} (VARIANT) {{ required binary metadata; required binary value; }}"
    )
}

fn uuids() -> ArrayRef {
    Arc::new(FixedSizeBinaryArray::try_from_iter([[0xab; 16]].into_iter()).unwrap())
}

#[tokio::test]
async fn each_type_reads_as_its_meaning_and_is_written_back() {
    let list_of = |item| Meaning::nested([(Meaning::ITEM, item)]);
    let cases = [
        (
            "required binary c (ENUM);".to_owned(),
            bytes(&[b"red"]),
            Meaning::Enum,
            vec!["red"],
        ),
        (
            "required binary c (BSON);".to_owned(),
            bytes(&[&[5, 0, 0, 0, 0]]),
            Meaning::Bson,
            vec!["0500000000"],
        ),
        (
            "repeated fixed_len_byte_array(16) c (UUID);".to_owned(),
            one_list(uuids()),
            list_of(Meaning::Uuid),
            vec!["[abababab-abab-abab-abab-abababababab]"],
        ),
        (
            "repeated binary c (JSON);".to_owned(),
            one_list(bytes(&[b"{}", b"1"])),
            list_of(Meaning::Json),
            vec!["[{}, 1]"],
        ),
        (
            format!(
                "required group c (LIST) {{ repeated group list {{ {} }} }}",
                variant("element")
            ),
            one_list(variants(&[&[0x0c, 7], &[0x05, b'x'], &[0]])),
            list_of(Meaning::Variant),
            vec![r#"[7, "x", -]"#],
        ),
        (
            format!("optional group c {{ {} }}", variant("v")),
            group(
                &[("v", variants(&[&[0x04], &[]]))],
                Some(vec![true, false].into()),
            ),
            Meaning::nested([("v", Meaning::Variant)]),
            vec!["{v: true}", "-"],
        ),
    ];
    for (declaration, values, meaning, rows) in cases {
        let lake = lake_of(&declaration, values);
        let table = lake.snapshot("t").await.unwrap();
        let fields = table.schema().fields();
        let fetched = lake.origins.fetch(&table.files()[0], 0, fields).await;
        let batch = fetched.unwrap().into_reader(10).next().unwrap().unwrap();
        let encoder = Encoder::new(vec![(fields[0].clone(), meaning.clone())], &[]).unwrap();
        let options = encoder.options(WriterProperties::default(), true);
        let copy = file_of(&encoder.encode(&batch).unwrap(), options);
        lake.add_bytes("copy/0.parquet", &copy);
        for name in ["t", "copy"] {
            let table = lake.snapshot(name).await.unwrap();
            assert_eq!(table.meaning("c"), &meaning, "{name} of {declaration}");
            assert_eq!(
                lake.rows(name).await.unwrap(),
                rows,
                "{name} of {declaration}"
            );
        }
    }
}

#[tokio::test]
async fn an_enum_that_is_not_text_and_a_variant_that_is_damaged_or_too_deep_name_their_file() {
    // An array of one item, with offsets of four bytes.
    let inside_array = |item: Vec<u8>| {
        let end = u32::try_from(item.len()).unwrap().to_le_bytes();
        [&[0x0f, 1, 0, 0, 0, 0][..], &end, &item].concat()
    };
    let deep = (0..5000).fold(vec![0], |item, _| inside_array(item));
    let cases = [
        (
            "required binary c (ENUM);".to_owned(),
            bytes(&[&[0xff]]),
            "UTF-8",
        ),
        (variant("c"), variants(&[&[0x18, 1]]), "ariant"),
        (
            variant("c"),
            variants(&[&deep]),
            "nested more than 128 deep",
        ),
    ];
    for (declaration, values, cause) in cases {
        let error = lake_of(&declaration, values).rows("t").await.unwrap_err();
        assert_names(error, &["0.parquet", cause]);
    }
}

#[tokio::test]
async fn a_uuid_has_bounds_in_the_tables_type_and_stays_bytes_beside_other_bytes() {
    let lake = lake_of("required fixed_len_byte_array(16) c (UUID);", uuids());
    let least = async || {
        let table = lake.snapshot("t").await.unwrap();
        texts(&table.files()[0].statistics(table.schema().field(0)).min)
    };
    assert_eq!(least().await, ["abababab-abab-abab-abab-abababababab"]);

    // Chunks that were cached under this type before UUIDs were text hold the 16 bytes.
    lake.add("t/1.parquet", vec![("c", bytes(&[&[1]]))]);
    assert_eq!(types(&lake.snapshot("t").await.unwrap()), ["c BinaryView"]);
    assert_eq!(
        lake.rows("t").await.unwrap(),
        ["ab".repeat(16), "01".into()]
    );
    assert_eq!(least().await, ["ab".repeat(16)]);
}

#[tokio::test]
async fn a_footer_with_a_list_in_place_of_the_bloom_filters_length_is_read() {
    let batch = RecordBatch::try_from_iter([("n", ints(&[1, 2]))]).unwrap();
    let properties = WriterProperties::builder().set_bloom_filter_enabled(true);
    let mut file = file_of(
        &batch,
        ArrowWriterOptions::new().with_properties(properties.build()),
    );
    let lake = Lake::new();
    lake.add_bytes("whole.parquet", &file);
    let whole = lake.snapshot("whole.parquet").await.unwrap();
    let length = whole.files()[0].column_chunks(0, "n")[0].bloom_filter_length();
    // The next field is a 32-bit integer, and then its zigzag value.
    let field = [0x15, u8::try_from(length.unwrap() * 2).unwrap()];
    let place = file.windows(2).rposition(|bytes| bytes == field).unwrap();
    // The next field is a list of one struct, which has one integer. That is three bytes more.
    file.splice(place..place + 2, [0x19, 0x1c, 0x15, 0x00, 0x00]);
    let trailer = file.len() - 8;
    let footer = u32::from_le_bytes(file[trailer..][..4].try_into().unwrap());
    file[trailer..][..4].copy_from_slice(&(footer + 3).to_le_bytes());
    lake.add_bytes("odd.parquet", &file);
    assert_eq!(lake.rows("odd.parquet").await.unwrap(), ["1", "2"]);
    let odd = lake.snapshot("odd.parquet").await.unwrap();
    assert_eq!(
        odd.files()[0].column_chunks(0, "n")[0].bloom_filter_length(),
        None
    );
}

#[tokio::test]
async fn a_file_with_only_nulls_leaves_a_column_its_meaning() {
    let lake = lake_of("required binary c (ENUM);", bytes(&[b"red"]));
    let nulls = arrow::array::new_null_array(&arrow::datatypes::DataType::Float64, 1);
    lake.add("t/1.parquet", vec![("c", nulls)]);
    let snapshot = lake.snapshot("t").await.unwrap();
    assert_eq!(*snapshot.meaning("c"), Meaning::Enum);
}
