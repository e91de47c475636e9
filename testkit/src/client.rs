//! A Flight SQL client, which connects anew for each call.

use anyhow::{Context, Result};
use arrow::array::RecordBatch;
use arrow::util::display::array_value_to_string;
use arrow_flight::Action;
use arrow_flight::sql::client::FlightSqlServiceClient;
use futures::TryStreamExt;
use tonic::transport::Channel;

use crate::PATIENCE;

/// Runs statements on one node.
#[derive(Clone)]
pub struct Client {
    /// The node's Flight port, as `http://…`.
    pub url: String,
    /// Whether it accepts an answer from the result cache.
    pub reuses_results: bool,
}

/// A client that stays connected.
pub struct Connection(FlightSqlServiceClient<Channel>);

impl Connection {
    /// Waits for as long as the node takes.
    pub async fn run(&mut self, sql: &str) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        for endpoint in self.0.execute(sql.to_owned(), None).await?.endpoint {
            let stream = self.0.do_get(endpoint.ticket.context("no ticket")?).await?;
            batches.extend(stream.try_collect::<Vec<_>>().await?);
        }
        Ok(batches)
    }
}

impl Client {
    /// A connection for many statements.
    pub async fn connect(&self) -> Result<Connection> {
        let channel = Channel::from_shared(self.url.clone())?.connect().await?;
        let mut client = FlightSqlServiceClient::new(channel);
        if !self.reuses_results {
            client.set_header("hangar-result-ttl", "0s");
        }
        Ok(Connection(client))
    }

    /// Waits for as long as the node takes.
    pub async fn run(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        self.connect().await?.run(sql).await
    }

    /// Panics if the node hangs.
    pub async fn try_sql(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        let outcome = tokio::time::timeout(PATIENCE, self.run(sql)).await;
        outcome.unwrap_or_else(|_| panic!("{sql} hung"))
    }

    /// Panics if the statement fails.
    pub async fn sql(&self, sql: &str) -> Vec<RecordBatch> {
        let outcome = self.try_sql(sql).await;
        outcome.unwrap_or_else(|error| panic!("{sql}: {error:#}"))
    }

    /// The first value of the answer.
    pub async fn number(&self, sql: &str) -> f64 {
        let batches = self.sql(sql).await;
        let batch = batches.iter().find(|batch| batch.num_rows() > 0).unwrap();
        let text = array_value_to_string(batch.column(0), 0).unwrap();
        text.parse()
            .unwrap_or_else(|_| panic!("{sql} gave {text:?}"))
    }

    /// The answer to the `status` action.
    pub async fn status(&self) -> Result<serde_json::Value> {
        let Connection(mut client) = self.connect().await?;
        let mut replies = client.do_action(Action::new("status", "")).await?;
        let reply = replies.message().await?.context("no status")?;
        Ok(serde_json::from_slice(&reply.body)?)
    }
}
