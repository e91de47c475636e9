//! One client's settings are its own.

use std::time::Duration;

use arrow_flight::{Action, FlightClient};
use hangar_testkit::eventually;
use tonic::transport::Channel;
use tonic::{Code, Request, Status};

use crate::served::*;

const SET: &str = "SET hangar.result_ttl = '7s'";

async fn ttl(client: &mut FlightClient) -> Result<String, Status> {
    let shown = sql(client, "SHOW hangar.result_ttl").await?;
    Ok(shown[0].replace("hangar.result_ttl|", ""))
}

fn with_cookie(channel: &Channel, cookie: &str) -> FlightClient {
    let mut client = FlightClient::new(channel.clone());
    client.add_header("cookie", cookie).unwrap();
    client
}

/// Changes the setting as a client that keeps cookies, and returns them all.
async fn set_with_cookies(served: &Served) -> String {
    let mut client = served.raw_client().await;
    let mut jar: Vec<String> = Vec::new();
    for text in ["SELECT 1", SET] {
        let mut request = Request::new(statement(text));
        request
            .metadata_mut()
            .insert("cookie", jar.join("; ").parse().unwrap());
        let response = client.get_flight_info(request).await.unwrap();
        let cookies = response.metadata().get_all("set-cookie").iter();
        jar.extend(cookies.map(|cookie| cookie.to_str().unwrap().to_owned()));
    }
    jar.join("; ")
}

#[tokio::test]
async fn without_cookies_a_session_lives_and_ends_with_its_connection() {
    let served = Served::start().await;
    let (mut mine, mut other) = (served.client().await, served.client().await);
    sql(&mut mine, SET).await.unwrap();
    sql(&mut mine, "PREPARE q(BIGINT) AS SELECT $1 + 1")
        .await
        .unwrap();
    assert_eq!(ttl(&mut mine).await.unwrap(), "7s");
    assert_eq!(sql(&mut mine, "EXECUTE q(2)").await.unwrap(), ["3"]);
    assert_eq!(ttl(&mut other).await.unwrap(), "5m");
    assert_eq!(served.status().await.sessions, 1);
    drop(mine);
    eventually("the session has ended", async || {
        served.status().await.sessions == 0
    })
    .await;
}

#[tokio::test]
async fn a_cookie_keeps_a_session_apart_on_a_shared_connection_until_it_is_closed() {
    let served = Served::start().await;
    let (cookies, shared) = (set_with_cookies(&served).await, served.channel().await);
    let mut mine = with_cookie(&shared, &cookies);
    assert_eq!(ttl(&mut mine).await.unwrap(), "7s");
    assert_eq!(ttl(&mut FlightClient::new(shared)).await.unwrap(), "5m");
    drop(
        mine.do_action(Action::new("CloseSession", ""))
            .await
            .unwrap(),
    );
    assert_refused(ttl(&mut mine).await, Code::NotFound, "session has ended");
}

#[tokio::test]
async fn an_idle_session_ends_with_an_error_and_frees_its_place() {
    let served = Served::with(|config, _| {
        config.limits.sessions = 1;
        config.limits.session_timeout = Duration::from_nanos(1);
    })
    .await;
    set_with_cookies(&served).await;
    let cookies = set_with_cookies(&served).await;
    let mut late = with_cookie(&served.channel().await, &cookies);
    assert_refused(ttl(&mut late).await, Code::NotFound, "--session-timeout");
}

#[tokio::test]
async fn behind_a_proxy_a_session_needs_cookies() {
    let served = Served::start().await;
    let mut client = served.client().await;
    client.add_header("x-forwarded-for", "127.0.0.2").unwrap();
    assert_refused(
        sql(&mut client, SET).await,
        Code::FailedPrecondition,
        "cookies",
    );
}

#[tokio::test]
async fn a_header_overrides_a_setting_for_its_call_alone() {
    let served = Served::start().await;
    let channel = served.channel().await;
    let (mut plain, mut headed) = (
        FlightClient::new(channel.clone()),
        FlightClient::new(channel),
    );
    headed.add_header("hangar-result-ttl", "3s").unwrap();
    sql(&mut plain, SET).await.unwrap();
    assert_eq!(ttl(&mut headed).await.unwrap(), "3s");
    assert_eq!(ttl(&mut plain).await.unwrap(), "7s");
    headed.add_header("hangar-result-ttl", "soon").unwrap();
    assert_refused(ttl(&mut headed).await, Code::InvalidArgument, "soon");
}

#[tokio::test]
async fn a_named_statement_is_found_whatever_settings_its_call_runs_under() {
    let served = Served::start().await;
    let mut client = served.client().await;
    sql(
        &mut client,
        "PREPARE zone AS SELECT arrow_typeof(now()) LIKE '%+05:00%'",
    )
    .await
    .unwrap();
    let earlier = ticket_for(&mut client, statement("EXECUTE zone")).await;
    sql(&mut client, "SET TIME ZONE '+05:00'").await.unwrap();
    assert_eq!(lines(&get(&mut client, earlier).await.unwrap()), ["false"]);
    client.add_header("hangar-result-ttl", "3s").unwrap();
    assert_eq!(sql(&mut client, "EXECUTE zone").await.unwrap(), ["true"]);
}

#[tokio::test]
async fn a_named_insert_writes_once_when_it_is_submitted() {
    let served = Served::start().await;
    let mut client = served.client().await;
    sql(
        &mut client,
        "PREPARE add (BIGINT) AS INSERT INTO t VALUES ($1, 'new')",
    )
    .await
    .unwrap();
    let ticket = ticket_for(&mut client, statement("EXECUTE add (-1)")).await;
    for _ in 0..2 {
        assert_eq!(
            lines(&get(&mut client, ticket.clone()).await.unwrap()),
            ["1"]
        );
    }
    let added = sql(&mut client, "SELECT * FROM t WHERE id < 0").await;
    assert_eq!(added.unwrap(), ["-1|new"]);
}

#[tokio::test]
async fn past_the_limit_of_sessions_only_set_is_refused() {
    let served = Served::with(|config, _| config.limits.sessions = 1).await;
    let (mut first, mut second) = (served.client().await, served.client().await);
    sql(&mut first, SET).await.unwrap();
    assert_refused(
        sql(&mut second, SET).await,
        Code::ResourceExhausted,
        "--max-sessions",
    );
    assert_eq!(ttl(&mut second).await.unwrap(), "5m");
}
