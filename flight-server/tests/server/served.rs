//! A server on a free loopback port, with a small table, and a stock client for it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::Int64Type;
use arrow::util::display::array_value_to_string;
use arrow_flight::error::FlightError;
use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::sql::client::FlightSqlServiceClient;
use arrow_flight::{Action, FlightClient, FlightDescriptor, FlightInfo, Ticket};
use futures::TryStreamExt;
use hangar_server::{ClusterStatus, NodeConfig, Server, ServerConfig, Token};
use hangar_testkit::write_parquet;
use serde_json::json;
use tempfile::TempDir;
use tonic::transport::Channel;
use tonic::{Code, Status};

/// The table `t` has the ids below this, in two files of five row groups.
pub const ROWS: i64 = 1000;
pub const ADMIN: &str = "the-admin-token";
pub const READER: &str = "the-read-token";
/// A query with far more rows than any buffer holds.
pub const ENDLESS: &str = "SELECT * FROM generate_series(1, 1000000000000)";

pub struct Served {
    pub server: Server,
    pub folder: TempDir,
}

impl Served {
    pub async fn start() -> Self {
        Self::with(|_, _| {}).await
    }

    pub async fn with_tokens() -> Self {
        Self::with(|config, _| set_tokens(config)).await
    }

    pub async fn with(adjust: impl FnOnce(&mut ServerConfig, &Path)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut config = ServerConfig::default();
        config.listen.port = 0;
        config.drain_timeout = Duration::from_secs(60);
        config.tables = vec![("t".into(), write_table(folder.path()).display().to_string())];
        adjust(&mut config, folder.path());
        let server = Server::start(config, small_node()).await.unwrap();
        Self { server, folder }
    }

    /// A server whose table `more` holds this batch.
    pub async fn with_table(batch: &RecordBatch) -> Self {
        Self::with(|config, folder| {
            let path = folder.join("more.parquet");
            write_parquet(&path, batch, 1 << 20).unwrap();
            config
                .tables
                .push(("more".into(), path.display().to_string()));
        })
        .await
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join("t").join(name)
    }

    pub async fn channel(&self) -> Channel {
        let url = self.server.url().replace("grpc:", "http:");
        Channel::from_shared(url).unwrap().connect().await.unwrap()
    }

    pub async fn client(&self) -> FlightClient {
        FlightClient::new(self.channel().await)
    }

    pub async fn client_with(&self, token: &str) -> FlightClient {
        let mut client = self.client().await;
        client
            .add_header("authorization", &format!("Bearer {token}"))
            .unwrap();
        client
    }

    pub async fn raw_client(&self) -> FlightServiceClient<Channel> {
        FlightServiceClient::new(self.channel().await)
    }

    pub async fn sql_client(&self) -> FlightSqlServiceClient<Channel> {
        FlightSqlServiceClient::new(self.channel().await)
    }

    pub async fn status(&self) -> ClusterStatus {
        let reply = act(&mut self.client().await, "status", "").await;
        serde_json::from_value(reply.unwrap()).unwrap()
    }
}

pub fn small_node() -> NodeConfig {
    let mut node = NodeConfig::default();
    node.memory = Some(48 << 20);
    node.heat_interval = None;
    node
}

pub fn set_tokens(config: &mut ServerConfig) {
    config.admin_token = Some(Token::new(ADMIN).unwrap());
    config.read_token = Some(Token::new(READER).unwrap());
}

pub fn numbered(ids: std::ops::Range<i64>) -> RecordBatch {
    let names =
        StringArray::from_iter_values(ids.clone().map(|id| format!("the name of row {id}")));
    let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(ids));
    RecordBatch::try_from_iter([("id", ids), ("name", Arc::new(names))]).unwrap()
}

pub fn write_table(folder: &Path) -> PathBuf {
    let table = folder.join("t");
    std::fs::create_dir(&table).unwrap();
    write_parquet(table.join("a.parquet"), &numbered(0..ROWS / 2), 100).unwrap();
    write_parquet(table.join("b.parquet"), &numbered(ROWS / 2..ROWS), 100).unwrap();
    table
}

pub fn path(table: &str) -> FlightDescriptor {
    FlightDescriptor::new_path(vec![table.into()])
}

pub fn command(json: serde_json::Value) -> FlightDescriptor {
    FlightDescriptor::new_cmd(json.to_string())
}

pub fn statement(sql: &str) -> FlightDescriptor {
    command(json!({ "sql": sql }))
}

pub fn only_ticket(info: &FlightInfo) -> Ticket {
    assert_eq!(info.endpoint.len(), 1);
    info.endpoint[0].ticket.clone().unwrap()
}

pub fn status_of(error: FlightError) -> Status {
    match error {
        FlightError::Tonic(status) => *status,
        other => panic!("not a gRPC status: {other}"),
    }
}

pub async fn ticket_for(client: &mut FlightClient, descriptor: FlightDescriptor) -> Ticket {
    only_ticket(&client.get_flight_info(descriptor).await.unwrap())
}

pub async fn get(client: &mut FlightClient, ticket: Ticket) -> Result<Vec<RecordBatch>, Status> {
    let stream = client.do_get(ticket).await.map_err(status_of)?;
    stream.try_collect().await.map_err(status_of)
}

pub async fn read(
    client: &mut FlightClient,
    descriptor: FlightDescriptor,
) -> Result<Vec<RecordBatch>, Status> {
    let info = client
        .get_flight_info(descriptor)
        .await
        .map_err(status_of)?;
    get(client, only_ticket(&info)).await
}

pub async fn sql(client: &mut FlightClient, text: &str) -> Result<Vec<String>, Status> {
    read(client, statement(text))
        .await
        .map(|batches| lines(&batches))
}

pub async fn act(
    client: &mut FlightClient,
    action: &str,
    body: &str,
) -> Result<serde_json::Value, Status> {
    let results = client.do_action(Action::new(action, body.to_owned())).await;
    let result = results
        .map_err(status_of)?
        .try_next()
        .await
        .map_err(status_of)?;
    Ok(serde_json::from_slice(&result.unwrap()).unwrap())
}

/// Each row as its values with `|` between them.
pub fn lines(batches: &[RecordBatch]) -> Vec<String> {
    let line = |batch: &RecordBatch, row| {
        let values = batch
            .columns()
            .iter()
            .map(|column| array_value_to_string(column, row).unwrap());
        values.collect::<Vec<_>>().join("|")
    };
    let rows = batches
        .iter()
        .flat_map(|batch| (0..batch.num_rows()).map(move |row| line(batch, row)));
    rows.collect()
}

pub fn sorted_ids(batches: &[RecordBatch]) -> Vec<i64> {
    let columns = batches
        .iter()
        .map(|batch| batch["id"].as_primitive::<Int64Type>());
    let mut ids: Vec<i64> = columns.flat_map(|ids| ids.values().to_vec()).collect();
    ids.sort_unstable();
    ids
}

#[track_caller]
pub fn assert_refused<T>(outcome: Result<T, Status>, code: Code, cause: &str) {
    let Err(status) = outcome else {
        panic!("it succeeded, where {code:?} for {cause:?} was expected");
    };
    assert!(
        status.code() == code && status.message().contains(cause),
        "{status:?}"
    );
}
