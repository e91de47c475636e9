//! Tokens, TLS, and the places that a client can reach.

use std::path::Path;

use arrow_flight::sql::{
    ActionCreatePreparedStatementRequest, CommandGetTables, CommandStatementUpdate, ProstMessageExt,
};
use arrow_flight::{Action, FlightClient, FlightData, FlightDescriptor};
use base64::Engine;
use bytes::Bytes;
use hangar_origin::Location;
use hangar_server::{Server, ServerConfig, Tls, Token, client_tls};
use hangar_testkit::write_parquet;
use prost::Message;
use serde_json::json;
use tonic::body::Body;
use tonic::transport::Channel;
use tonic::{Code, Status};
use tower::ServiceExt;

use crate::served::*;

/// Makes any gRPC call with one message, and returns the code that it opens with.
async fn call(
    channel: &Channel,
    method: &str,
    authorization: Option<&str>,
    message: &[u8],
) -> Code {
    let framed = [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat();
    let mut request = http::Request::post(method).header("content-type", "application/grpc");
    if let Some(authorization) = authorization {
        request = request.header("authorization", authorization);
    }
    let request = request
        .body(Body::new(axum::body::Body::from(framed)))
        .unwrap();
    let response = channel.clone().oneshot(request).await.unwrap();
    Status::from_header_map(response.headers()).map_or(Code::Ok, |status| status.code())
}

#[tokio::test]
async fn every_call_is_tried_with_no_token_a_wrong_one_and_a_read_only_one() {
    use Code::{Ok, PermissionDenied as Denied, Unauthenticated, Unimplemented};
    let served = Served::with_tokens().await;
    let mut admin = served.client_with(ADMIN).await;
    let ticket = ticket_for(&mut admin, path("t")).await;
    let cancel =
        arrow_flight::CancelFlightInfoRequest::new(admin.get_flight_info(path("t")).await.unwrap());

    let flight = |method: &str| format!("/arrow.flight.protocol.FlightService/{method}");
    let worker = |method: &str| format!("/worker.WorkerService/{method}");
    let action =
        |name: &str, body: Vec<u8>| (flight("DoAction"), Action::new(name, body).encode_to_vec());
    let table = || br#"{"table": "t"}"#.to_vec();
    let info = |descriptor: FlightDescriptor| (flight("GetFlightInfo"), descriptor.encode_to_vec());
    let prepare = |sql: &str| {
        let request = ActionCreatePreparedStatementRequest {
            query: sql.into(),
            transaction_id: None,
        };
        action("CreatePreparedStatement", request.as_any().encode_to_vec())
    };
    let update = |sql: &str| {
        let request = CommandStatementUpdate {
            query: sql.into(),
            transaction_id: None,
        };
        let descriptor = FlightDescriptor::new_cmd(request.as_any().encode_to_vec());
        (
            flight("DoPut"),
            FlightData::new()
                .with_descriptor(descriptor)
                .encode_to_vec(),
        )
    };
    let mut calls = vec![
        ((flight("Handshake"), vec![]), Ok),
        ((flight("ListFlights"), vec![]), Ok),
        ((flight("ListActions"), vec![]), Ok),
        ((flight("GetSchema"), path("t").encode_to_vec()), Ok),
        ((flight("PollFlightInfo"), path("t").encode_to_vec()), Ok),
        ((flight("DoGet"), ticket.encode_to_vec()), Ok),
        ((flight("DoExchange"), vec![]), Unimplemented),
        (info(path("t")), Ok),
        (info(statement("SELECT * FROM t")), Ok),
        (
            info(FlightDescriptor::new_cmd(
                CommandGetTables::default().as_any().encode_to_vec(),
            )),
            Ok,
        ),
        (update("SET hangar.result_ttl = '0s'"), Ok),
        (prepare("SELECT 1"), Ok),
        (
            (
                flight("DoGet"),
                arrow_flight::Ticket::new("hangar-peer?").encode_to_vec(),
            ),
            Code::InvalidArgument,
        ),
        (action("status", vec![]), Ok),
        (action("ClosePreparedStatement", vec![]), Ok),
        (action("CancelFlightInfo", cancel.encode_to_vec()), Ok),
        (action("SetSessionOptions", vec![]), Ok),
        (action("GetSessionOptions", vec![]), Ok),
        (action("CloseSession", vec![]), Ok),
        (action("workload", vec![]), Denied),
        (action("cache", table()), Denied),
        (action("uncache", table()), Denied),
        (action("refresh", table()), Denied),
        ((worker("CoordinatorChannel"), vec![]), Denied),
        ((worker("ExecuteTask"), vec![]), Denied),
        ((worker("GetWorkerInfo"), vec![]), Denied),
    ];
    let location = served.file("").display().to_string();
    for change in [
        "CACHE TABLE t",
        "CACHE SELECT id FROM t",
        "UNCACHE TABLE t",
        "REFRESH TABLE t",
        "DROP TABLE t",
        "CREATE VIEW v AS SELECT 1",
        "INSERT INTO t VALUES (1, 'x')",
        "EXPLAIN ANALYZE INSERT INTO t VALUES (1, 'x')",
        &format!("COPY t TO '{location}x.parquet'"),
        &format!("CREATE EXTERNAL TABLE u STORED AS PARQUET LOCATION '{location}'"),
    ] {
        calls.extend(
            [info(statement(change)), update(change), prepare(change)].map(|call| (call, Denied)),
        );
    }

    let channel = served.channel().await;
    let basic = |secret: &str| {
        format!(
            "Basic {}",
            base64::prelude::BASE64_STANDARD_NO_PAD.encode(secret)
        )
    };
    let wrong = [
        "Bearer wrong".into(),
        "Bearer ".into(),
        format!("Bearer {ADMIN}x"),
        ADMIN.into(),
        basic("me:wrong"),
        basic(ADMIN),
    ];
    for ((method, message), for_a_reader) in &calls {
        let label = format!("{method} {:?}", Bytes::from(message.clone()));
        assert_eq!(
            call(&channel, method, None, message).await,
            Unauthenticated,
            "{label}"
        );
        for wrong in &wrong {
            assert_eq!(
                call(&channel, method, Some(wrong), message).await,
                Unauthenticated,
                "{label}"
            );
        }
        for reader in [format!("Bearer {READER}"), basic(&format!("me:{READER}"))] {
            assert_eq!(
                call(&channel, method, Some(&reader), message).await,
                *for_a_reader,
                "{label}"
            );
        }
    }
    assert_eq!(
        sql(&mut admin, "SELECT count(*) FROM t").await.unwrap(),
        [ROWS.to_string()]
    );
    let bearer = format!("Bearer {ADMIN}");
    assert_eq!(
        call(&channel, &worker("GetWorkerInfo"), Some(&bearer), &[]).await,
        Ok
    );
    act(&mut admin, "cache", r#"{"table": "t"}"#).await.unwrap();
}

#[tokio::test]
async fn logging_in_with_the_read_only_token_gives_no_more_than_it() {
    let served = Served::with_tokens().await;
    let mut client = served.sql_client().await;
    client.handshake("me", READER).await.unwrap();
    assert_eq!(client.token().unwrap(), READER);
    assert_eq!(format!("{:?}", Token::new(ADMIN).unwrap()), "Token(..)");
}

#[tokio::test]
async fn no_statement_reaches_outside_the_allowed_locations() {
    let served = Served::with(|config, folder| {
        let allowed = folder.join("allowed");
        std::fs::create_dir(&allowed).unwrap();
        write_parquet(allowed.join("open.parquet"), &numbered(0..2), 10).unwrap();
        write_parquet(folder.join("secret.parquet"), &numbered(0..3), 10).unwrap();
        std::os::unix::fs::symlink(folder, allowed.join("link")).unwrap();
        let allowed = Location::parse(allowed.to_str().unwrap()).unwrap();
        config.session.allowed_locations = Some(vec![allowed]);
    })
    .await;
    let (mut client, root) = (served.client().await, served.folder.path().display());
    let create = |place: &str| {
        format!("CREATE EXTERNAL TABLE u STORED AS PARQUET LOCATION '{root}/{place}'")
    };
    for place in [
        "secret.parquet",
        "allowed/../secret.parquet",
        "allowed/link/secret.parquet",
    ] {
        let select = format!("SELECT * FROM '{root}/{place}'");
        for attempt in [create(place), format!("COPY t TO '{root}/{place}'"), select] {
            assert_refused(
                sql(&mut client, &attempt).await,
                Code::PermissionDenied,
                "--allow-location",
            );
        }
        assert_refused(
            read(&mut client, path(&format!("{root}/{place}"))).await,
            Code::NotFound,
            "",
        );
    }
    sql(&mut client, &create("allowed/open.parquet"))
        .await
        .unwrap();
    assert_eq!(
        sql(&mut client, "SELECT count(*) FROM u").await.unwrap(),
        ["2"]
    );
}

#[tokio::test]
async fn a_filter_is_one_expression() {
    let served = Served::start().await;
    let mut client = served.client().await;
    for filter in [
        "true; DROP TABLE t",
        "true UNION SELECT * FROM t",
        "false) OR (true",
        "id IN (SELECT 1)",
    ] {
        let outcome = read(
            &mut client,
            command(json!({"table": "t", "filter": filter})),
        )
        .await;
        assert_refused(outcome, Code::InvalidArgument, "");
    }
}

async fn refusal(adjust: impl FnOnce(&mut ServerConfig)) -> String {
    let mut config = ServerConfig::default();
    config.listen.port = 0;
    adjust(&mut config);
    Server::start(config, small_node())
        .await
        .err()
        .unwrap()
        .to_string()
}

#[tokio::test]
async fn listening_beyond_loopback_without_a_token_is_refused() {
    let everywhere = || "0.0.0.0:0".parse().unwrap();
    assert!(
        refusal(|config| config.listen = everywhere())
            .await
            .contains("--insecure")
    );
    assert!(
        refusal(|config| config.http = Some(everywhere()))
            .await
            .contains("--insecure")
    );
    let same = |config: &mut ServerConfig| {
        set_tokens(config);
        config.read_token = config.admin_token.clone();
    };
    assert!(refusal(same).await.contains("must differ"));
}

pub fn self_signed(folder: &Path) -> Tls {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (certificate, key) = (folder.join("node.pem"), folder.join("node.key"));
    std::fs::write(&certificate, made.cert.pem()).unwrap();
    std::fs::write(&key, made.signing_key.serialize_pem()).unwrap();
    Tls {
        ca: Some(certificate.clone()),
        certificate,
        key,
    }
}

#[tokio::test]
async fn with_tls_only_an_encrypted_call_is_answered_and_peers_are_told_so() {
    let served = Served::with(|config, folder| config.tls = Some(self_signed(folder))).await;
    let address = served.server.url().strip_prefix("grpc+tls://").unwrap();
    let trust = client_tls(Some(&served.folder.path().join("node.pem"))).unwrap();
    let secure = Channel::from_shared(format!("https://{address}"))
        .unwrap()
        .tls_config(trust)
        .unwrap();
    let mut client = FlightClient::new(secure.connect_lazy());
    assert_eq!(
        sql(&mut client, "SELECT address FROM hangar.nodes")
            .await
            .unwrap(),
        [format!("grpc+tls://{address}")]
    );
    let plain = Channel::from_shared(format!("http://{address}"))
        .unwrap()
        .connect_lazy();
    assert!(
        sql(&mut FlightClient::new(plain), "SELECT 1")
            .await
            .is_err()
    );
}

#[tokio::test]
async fn a_key_of_another_certificate_is_refused_by_name() {
    let (one, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let mixed = Tls {
        key: self_signed(other.path()).key,
        ..self_signed(one.path())
    };
    assert!(
        refusal(|config| config.tls = Some(mixed))
            .await
            .contains("node.key")
    );
}
