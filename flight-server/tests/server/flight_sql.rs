//! Flight SQL, through the stock Rust client.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, record_batch};
use arrow::datatypes::{self as arrow_schema, DataType, Schema, TimeUnit};
use arrow_flight::sql::client::FlightSqlServiceClient;
use arrow_flight::sql::{
    CommandGetDbSchemas, CommandGetPrimaryKeys, CommandGetTables, CommandGetXdbcTypeInfo,
    CommandPreparedStatementQuery, ProstMessageExt, SqlInfo,
};
use arrow_flight::utils::batches_to_flight_data;
use arrow_flight::{
    CancelFlightInfoRequest, CancelStatus, FlightDescriptor, FlightInfo, IpcMessage,
};
use datafusion::common::ScalarValue;
use futures::{StreamExt, TryStreamExt};
use hangar_testkit::eventually;
use prost::Message;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tonic::Code;
use tonic::transport::Channel;

use crate::served::*;

/// Reads a flight, whose stream must have the schema that it advertises.
async fn fetch(client: &mut FlightSqlServiceClient<Channel>, info: FlightInfo) -> Vec<RecordBatch> {
    let mut stream = client.do_get(only_ticket(&info)).await.unwrap();
    let batches = (&mut stream).try_collect().await.unwrap();
    assert_eq!(
        **stream.schema().unwrap(),
        info.try_decode_schema().unwrap()
    );
    batches
}

#[tokio::test]
async fn statements_of_every_length_are_told_from_json() {
    let served = Served::start().await;
    let mut client = served.sql_client().await;
    for padding in [0, 23, 113, 114, 115] {
        let info = client
            .execute(format!("SELECT 1{}", " ".repeat(padding)), None)
            .await
            .unwrap();
        assert_eq!(lines(&fetch(&mut client, info).await), ["1"]);
    }
}

#[tokio::test]
async fn a_prepared_query_has_a_schema_and_an_update_has_none() {
    let served = Served::start().await;
    let mut client = served.sql_client().await;
    let query = client
        .prepare("SELECT name FROM t WHERE id = ? AND name > ?".into(), None)
        .await
        .unwrap();
    assert_eq!(
        query.dataset_schema().unwrap().field(0).data_type(),
        &DataType::Utf8
    );
    let parameters = query
        .parameter_schema()
        .unwrap()
        .fields()
        .iter()
        .map(|f| f.data_type());
    assert!(parameters.eq([&DataType::Int64, &DataType::Utf8]));

    let update = client.prepare("DROP TABLE t".into(), None).await.unwrap();
    assert!(update.dataset_schema().unwrap().fields().is_empty());
    assert_eq!(
        served.status().await.tables.len(),
        1,
        "preparing must not run it"
    );
}

#[tokio::test]
async fn a_prepared_query_is_bound_again_and_again() {
    let served = Served::start().await;
    let mut client = served.sql_client().await;
    let mut query = client
        .prepare("SELECT name FROM t WHERE id = $1".into(), None)
        .await
        .unwrap();
    assert_refused(
        query.execute().await.map_err(status_of),
        Code::InvalidArgument,
        "param",
    );
    for id in [3, 900] {
        query
            .set_parameters(record_batch!(("id", Int64, [id])).unwrap())
            .unwrap();
        let info = query.execute().await.unwrap();
        assert_eq!(
            lines(&fetch(&mut client, info).await),
            [format!("the name of row {id}")]
        );
    }
    query
        .set_parameters(record_batch!(("id", Int64, [1, 2])).unwrap())
        .unwrap();
    assert_refused(
        query.execute().await.map_err(status_of),
        Code::InvalidArgument,
        "one row",
    );
    query.close().await.unwrap();
}

#[tokio::test]
async fn parameters_of_every_flat_type_arrive_unchanged() {
    use ScalarValue::*;
    let served = Served::start().await;
    let mut client = served.sql_client().await;
    let mut echo = client.prepare("SELECT ? AS v".into(), None).await.unwrap();
    for value in [
        Null,
        Boolean(Some(true)),
        Int8(Some(i8::MIN)),
        UInt64(Some(u64::MAX)),
        Int32(None),
        Float32(Some(0.1)),
        Float64(Some(-0.0)),
        Float64(Some(f64::MIN_POSITIVE)),
        Float64(Some(f64::NAN)),
        Float64(Some(-f64::NAN)),
        Float64(Some(f64::NEG_INFINITY)),
        Decimal128(Some(7), 10, -2),
        Decimal128(Some(1 - 10_i128.pow(38)), 38, 10),
        Utf8(Some(" '; DROP TABLE t; -- é\0".into())),
        Utf8(Some(String::new())),
        Binary(Some(vec![0, 255, 128])),
        Date32(Some(-1)),
        Time64Nanosecond(Some(86_399_999_999_999)),
        TimestampNanosecond(Some(i64::MAX), Some("Asia/Tokyo".into())),
        TimestampSecond(Some(-1), None),
        ScalarValue::new_interval_mdn(-14, 3, 1),
        ScalarValue::try_new_null(&DataType::Duration(TimeUnit::Second)).unwrap(),
    ] {
        let sent: ArrayRef = value.to_array().unwrap();
        echo.set_parameters(
            RecordBatch::try_from_iter_with_nullable([("v", Arc::clone(&sent), true)]).unwrap(),
        )
        .unwrap();
        let info = echo
            .execute()
            .await
            .unwrap_or_else(|error| panic!("{value:?}: {error}"));
        assert_eq!(
            fetch(&mut client, info).await[0].column(0).to_data(),
            sent.to_data(),
            "{value:?}"
        );
    }
}

#[tokio::test]
async fn damaged_parameters_are_refused_without_a_crash() {
    let served = Served::start().await;
    let handle = bytes::Bytes::from_static(b"HGS\x01\x0a\x08SELECT ?");
    let bind = CommandPreparedStatementQuery {
        prepared_statement_handle: handle,
    };
    let values = record_batch!(("a", Utf8, [Some("text"), None]), ("b", Int64, [1, 2])).unwrap();
    let mut original = batches_to_flight_data(&values.schema(), vec![values.clone()]).unwrap();
    original[0].flight_descriptor = Some(FlightDescriptor::new_cmd(bind.as_any().encode_to_vec()));

    let (mut client, mut random) = (served.raw_client().await, StdRng::seed_from_u64(6));
    client
        .do_put(futures::stream::iter(original.clone()))
        .await
        .unwrap();
    let mut refused = 0;
    for round in 0..600 {
        let mut upload = original.clone();
        let mut header = upload[round % 2].data_header.to_vec();
        let at = random.random_range(0..header.len());
        header[at] = random.random();
        upload[round % 2].data_header = header.into();
        if let Err(status) = client.do_put(futures::stream::iter(upload)).await {
            assert_ne!(status.code(), Code::Internal, "round {round}: {status:?}");
            refused += 1;
        }
    }
    assert!(refused > 100, "only {refused} were refused");
}

#[tokio::test]
async fn updates_count_the_rows_that_they_write() {
    let served = Served::start().await;
    let mut client = served.sql_client().await;
    let insert = "INSERT INTO t VALUES (-1, 'a'), (-2, 'b')";
    assert_eq!(client.execute_update(insert.into(), None).await.unwrap(), 2);
    assert_eq!(
        client
            .execute_update("CACHE TABLE t".into(), None)
            .await
            .unwrap(),
        0
    );
    assert_eq!(served.status().await.tables[0].built, 11);
    let mut drop = client.prepare("DROP TABLE t".into(), None).await.unwrap();
    assert_eq!(drop.execute_update().await.unwrap(), 0);
    assert!(served.status().await.tables.is_empty());
}

#[tokio::test]
async fn the_catalog_lists_tables_and_views_with_their_schemas() {
    let served = Served::start().await;
    let mut client = served.sql_client().await;
    client
        .execute_update(
            "CREATE VIEW \"odd\"\"one\" AS SELECT id FROM t".into(),
            None,
        )
        .await
        .unwrap();
    let info = client.get_catalogs().await.unwrap();
    assert_eq!(lines(&fetch(&mut client, info).await), ["datafusion"]);
    let info = client
        .get_db_schemas(CommandGetDbSchemas::default())
        .await
        .unwrap();
    assert_eq!(
        lines(&fetch(&mut client, info).await),
        [
            "datafusion|hangar",
            "datafusion|information_schema",
            "datafusion|public"
        ]
    );
    let info = client.get_table_types().await.unwrap();
    assert_eq!(lines(&fetch(&mut client, info).await), ["TABLE", "VIEW"]);

    let request = CommandGetTables {
        db_schema_filter_pattern: Some("pub%".into()),
        include_schema: true,
        ..Default::default()
    };
    let info = client.get_tables(request).await.unwrap();
    let tables = fetch(&mut client, info).await.remove(0);
    assert_eq!(
        lines(&[tables.project(&[2, 3]).unwrap()]),
        ["odd\"one|VIEW", "t|TABLE"]
    );
    let schemas = tables["table_schema"].as_binary::<i32>().iter().flatten();
    let columns = schemas.map(|bytes| {
        Schema::try_from(IpcMessage(bytes.to_vec().into()))
            .unwrap()
            .fields()
            .len()
    });
    assert!(columns.eq([1, 2]));

    let info = client
        .get_primary_keys(CommandGetPrimaryKeys::default())
        .await
        .unwrap();
    assert_eq!(fetch(&mut client, info).await, []);
}

#[tokio::test]
async fn the_server_describes_itself() {
    let served = Served::start().await;
    let mut client = served.sql_client().await;
    let asked = vec![
        SqlInfo::FlightSqlServerName,
        SqlInfo::FlightSqlServerReadOnly,
    ];
    let info = client.get_sql_info(asked).await.unwrap();
    assert_eq!(
        lines(&fetch(&mut client, info).await),
        ["0|{string_value=Hangar}", "3|{bool_value=false}"]
    );
    let info = client
        .get_xdbc_type_info(CommandGetXdbcTypeInfo {
            data_type: Some(-5),
        })
        .await
        .unwrap();
    assert!(lines(&fetch(&mut client, info).await)[0].starts_with("BIGINT|"));
    assert_refused(
        client.begin_transaction().await.map_err(status_of),
        Code::Unimplemented,
        "BeginTransaction",
    );
}

#[tokio::test]
async fn cancelling_ends_a_query_that_is_streaming_computing_or_yet_to_start() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let cancel = async |info: &FlightInfo| {
        let request = CancelFlightInfoRequest::new(info.clone());
        let result = served
            .client()
            .await
            .cancel_flight_info(request)
            .await
            .unwrap();
        assert_eq!(result.status(), CancelStatus::Cancelled);
    };

    let info = client.get_flight_info(statement(ENDLESS)).await.unwrap();
    let mut stream = client.do_get(only_ticket(&info)).await.unwrap();
    stream.next().await.unwrap().unwrap();
    cancel(&info).await;
    eventually("the unread query has ended", async || {
        served.status().await.running_queries == 0
    })
    .await;
    assert_refused(
        stream
            .try_for_each(|_| async { Ok(()) })
            .await
            .map_err(status_of),
        Code::Cancelled,
        "cancelled",
    );
    assert_refused(
        get(&mut client, only_ticket(&info)).await,
        Code::Cancelled,
        "cancelled",
    );

    let info = client
        .get_flight_info(statement(&format!("SELECT sum(value) FROM ({ENDLESS})")))
        .await
        .unwrap();
    let (outcome, ()) = tokio::join!(get(&mut client, only_ticket(&info)), async {
        eventually("it runs", async || {
            served.status().await.running_queries == 1
        })
        .await;
        cancel(&info).await;
    });
    assert_refused(outcome, Code::Cancelled, "cancelled");
}
