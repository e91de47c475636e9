//! What a stream looks like on the wire, to a client with default limits.

use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, RecordBatch, StringArray};
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, Schema};
use arrow_flight::utils::flight_data_to_batches;
use arrow_flight::{FlightData, FlightDescriptor};
use futures::TryStreamExt;
use serde_json::json;
use tonic::{Code, Request};

use crate::served::*;

async fn messages(
    served: &Served,
    descriptor: FlightDescriptor,
    compression: &str,
) -> Vec<FlightData> {
    let mut request = Request::new(ticket_for(&mut served.client().await, descriptor).await);
    request
        .metadata_mut()
        .insert("hangar-compression", compression.parse().unwrap());
    let stream = served.raw_client().await.do_get(request).await.unwrap();
    stream.into_inner().try_collect().await.unwrap()
}

fn bytes_sent(messages: &[FlightData]) -> usize {
    messages.iter().map(prost::Message::encoded_len).sum()
}

#[tokio::test]
async fn views_go_out_as_plain_strings_at_their_plain_size() {
    let table = numbered(0..50_000);
    let served = Served::with_table(&table).await;
    let plain_size = |column: &ArrayRef| column.to_data().get_slice_memory_size().unwrap();
    let plain: usize = table.columns().iter().map(plain_size).sum();
    for temperature in ["cold", "warm"] {
        let sent = messages(&served, path("more"), "none").await;
        assert_eq!(
            Schema::try_from(&sent[0]).unwrap().field(1).data_type(),
            &DataType::Utf8
        );
        assert!(
            bytes_sent(&sent) as f64 <= 1.02 * plain as f64,
            "{temperature}"
        );
        sql(&mut served.client().await, "CACHE TABLE more")
            .await
            .unwrap();
    }
    // A few rows of a view must not drag its whole buffers along.
    let few = command(json!({"table": "more", "filter": "id % 5000 = 0"}));
    assert!(bytes_sent(&messages(&served, few, "none").await) < 10_000);
}

#[tokio::test]
async fn uneven_wide_rows_are_cut_to_the_default_message_limit() {
    let sizes = [
        vec![10; 500],
        vec![1 << 20; 9],
        vec![0, 12, 13, 3 << 20, 3 << 20],
    ]
    .concat();
    let texts: ArrayRef = Arc::new(StringArray::from_iter_values(
        sizes.iter().map(|n| "x".repeat(*n)),
    ));
    let served =
        Served::with_table(&RecordBatch::try_from_iter([("text", texts.clone())]).unwrap()).await;
    for query in [
        "SELECT text FROM more",
        "SELECT arrow_cast(text, 'Dictionary(Int32, Utf8)') FROM more",
    ] {
        let batches = read(&mut served.client().await, statement(query))
            .await
            .unwrap();
        let all = concat_batches(&batches[0].schema(), &batches).unwrap();
        assert!(all.column(0) == &texts, "{query}");
    }
    let nested = read(
        &mut served.client().await,
        statement("SELECT [text] FROM more"),
    )
    .await
    .unwrap();
    assert_eq!(
        nested.iter().map(RecordBatch::num_rows).sum::<usize>(),
        sizes.len()
    );
}

#[tokio::test]
async fn a_row_over_the_limit_travels_alone() {
    let values: ArrayRef = Arc::new(BinaryArray::from_iter_values([
        vec![1],
        vec![2; 5 << 20],
        vec![3],
    ]));
    let served =
        Served::with_table(&RecordBatch::try_from_iter([("blob", values.clone())]).unwrap()).await;
    let ticket = ticket_for(&mut served.client().await, path("more")).await;
    let mut client = served.raw_client().await.max_decoding_message_size(6 << 20);
    let sent: Vec<_> = client
        .do_get(ticket)
        .await
        .unwrap()
        .into_inner()
        .try_collect()
        .await
        .unwrap();
    let batches = flight_data_to_batches(&sent).unwrap();
    assert_eq!(batches.len(), 3);
    assert!(
        concat_batches(&batches[0].schema(), &batches)
            .unwrap()
            .column(0)
            == &values
    );
}

#[tokio::test]
async fn the_stream_has_the_advertised_schema_and_only_plain_types() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let name = "the name of row 1";
    for (expression, value) in [
        ("name", name.to_owned()),
        ("nullif(name, name)", String::new()),
        ("coalesce(NULL, 1)", "1".into()),
        (
            "arrow_cast(name, 'BinaryView') IS NULL, arrow_cast('a', 'BinaryView')",
            "false|61".into(),
        ),
        (
            "arrow_cast(name, 'Dictionary(Int8, Utf8)')",
            name.to_owned(),
        ),
        ("arrow_cast(1.5, 'Decimal32(5, 2)')", "1.50".into()),
        ("[name, NULL]", format!("[{name}, ]")),
        ("[arrow_cast('a', 'Dictionary(Int8, Utf8)')]", "[a]".into()),
        (
            "{'n': name, 'l': [name]}",
            format!("{{n: {name}, l: [{name}]}}"),
        ),
        ("map([name], [name])", format!("{{{name}: {name}}}")),
        ("array_agg(name)", format!("[{name}]")),
    ] {
        let descriptor = statement(&format!("SELECT {expression} FROM t WHERE id = 1"));
        let advertised = client.get_schema(descriptor.clone()).await.unwrap();
        let info = client.get_flight_info(descriptor).await.unwrap();
        let batches = get(&mut client, only_ticket(&info)).await.unwrap();
        assert_eq!(lines(&batches), [value], "{expression}");
        assert_eq!(*batches[0].schema(), advertised, "{expression}");
        assert_eq!(
            info.try_decode_schema().unwrap(),
            advertised,
            "{expression}"
        );
        let types = format!("{advertised:?}");
        let fields = advertised.flattened_fields();
        let odd = |kind| {
            fields
                .iter()
                .any(|field| field.data_type().to_string().contains(kind))
        };
        assert!(
            !["View", "Dictionary", "Decimal32"].into_iter().any(odd),
            "{types}"
        );
    }
}

#[tokio::test]
async fn an_empty_result_has_a_schema() {
    let served = Served::with_table(&numbered(0..0)).await;
    let none = command(json!({"table": "t", "filter": "id < 0"}));
    for descriptor in [none, path("more"), statement("SELECT * FROM t WHERE false")] {
        let sent = messages(&served, descriptor, "none").await;
        assert_eq!(sent.len(), 1);
        assert_eq!(Schema::try_from(&sent[0]).unwrap().field(1).name(), "name");
    }
}

#[tokio::test]
async fn a_batch_with_no_columns_keeps_its_row_count() {
    let served = Served::start().await;
    let counted = command(json!({"table": "t", "columns": [], "filter": "id < 123"}));
    let batches = read(&mut served.client().await, counted).await.unwrap();
    assert_eq!(batches[0].num_columns(), 0);
    assert_eq!(
        batches.iter().map(RecordBatch::num_rows).sum::<usize>(),
        123
    );
}

#[tokio::test]
async fn a_body_starts_at_an_aligned_offset_of_its_message() {
    let served = Served::start().await;
    for rows in [1, 30, 1000] {
        let decimals = format!("SELECT name, id::DECIMAL(20, 2) FROM t WHERE id < {rows}");
        for message in &messages(&served, statement(&decimals), "none").await[1..] {
            let offset = prost::Message::encoded_len(message) - message.data_body.len();
            assert_eq!(offset % 64, 0);
        }
    }
}

#[tokio::test]
async fn compression_is_asked_for_by_a_header() {
    let served = Served::with_table(&numbered(0..20_000)).await;
    let plain = bytes_sent(&messages(&served, path("more"), "none").await);
    for codec in ["lz4", "zstd"] {
        let sent = messages(&served, path("more"), codec).await;
        assert!(bytes_sent(&sent) < plain * 2 / 3, "{codec}");
        assert_eq!(
            sorted_ids(&flight_data_to_batches(&sent).unwrap()),
            Vec::from_iter(0..20_000)
        );
    }
    let mut client = served.client().await;
    client.add_header("hangar-compression", "zip").unwrap();
    assert_refused(
        read(&mut client, path("t")).await,
        Code::InvalidArgument,
        "hangar-compression",
    );
}
