//! DoAction: Hangar's own actions, which take and give JSON, and those of the protocol.

use arrow::datatypes::Schema;
use arrow::ipc::writer::IpcWriteOptions;
use arrow_flight::sql::{
    ActionCancelQueryRequest, ActionCancelQueryResult, ActionCreatePreparedStatementRequest,
    ActionCreatePreparedStatementResult, Any, ProstMessageExt,
};
use arrow_flight::{
    Action, CancelFlightInfoRequest, CancelFlightInfoResult, CancelStatus, FlightInfo, IpcMessage,
    SchemaAsIpc,
};
use bytes::Bytes;
use hangar_datafusion::{Access, CacheRequest};
use prost::Message;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tonic::Status;

use super::Flight;
use super::dialect::Dialect;
use super::info::refuse_transaction;
use super::ticket::{Statement, Ticket};
use crate::service::errors::{failed, internal, invalid, unsupported};
use crate::service::sessions::Caller;

pub(super) const ACTIONS: [(&str, &str); 12] = [
    (
        "status",
        "The nodes, tables and builds of the cluster, as JSON",
    ),
    (
        "cache",
        r#"Caches {"table", "columns", "files", "filter", "replicas", "priority", "lazy"}"#,
    ),
    ("uncache", r#"Frees what is cached of {"table"}"#),
    ("refresh", r#"Lists the files of {"table"} again"#),
    (
        "workload",
        "What queries have read lately, as TOML for hangar-plan optimize",
    ),
    (
        "CreatePreparedStatement",
        "Checks a statement, and gives its handle and schemas",
    ),
    (
        "ClosePreparedStatement",
        "Ends the use of a prepared statement",
    ),
    (
        "CancelFlightInfo",
        "Stops the reads of a FlightInfo on this node",
    ),
    ("CancelQuery", "The older form of CancelFlightInfo"),
    ("SetSessionOptions", "Changes settings, as SET does"),
    ("GetSessionOptions", "The settings of this session"),
    ("CloseSession", "Forgets the settings of this session"),
];

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct TableName {
    table: String,
}

impl Flight {
    pub(super) async fn act(
        &self,
        caller: &Caller,
        action: Action,
    ) -> Result<Option<Bytes>, Status> {
        let body = action.body;
        let reply = match action.r#type.as_str() {
            "status" => json(&self.service.status())?,
            name @ ("cache" | "uncache" | "refresh") => {
                self.service
                    .running
                    .run(self.manage(caller, name, &body))
                    .await?
            }
            "workload" => self.workload(caller).await?,
            "CreatePreparedStatement" => {
                self.service
                    .running
                    .run(self.prepare(caller, unpack(body)?))
                    .await?
            }
            // A handle holds its whole statement, so there is nothing to free.
            "ClosePreparedStatement" => return Ok(None),
            "CancelFlightInfo" => {
                let request: CancelFlightInfoRequest = decode(body)?;
                let status = self.cancel(&request.info.unwrap_or_default())?;
                CancelFlightInfoResult::new(status).encode_to_vec()
            }
            "CancelQuery" => {
                let request: ActionCancelQueryRequest = unpack(body)?;
                let result = self.cancel(&decode(request.info)?)? as i32;
                ActionCancelQueryResult { result }.as_any().encode_to_vec()
            }
            "SetSessionOptions" => self.set_options(caller, decode(body)?)?.encode_to_vec(),
            "GetSessionOptions" => self.get_options(caller)?.encode_to_vec(),
            "CloseSession" => self.close_session(caller).encode_to_vec(),
            other => return Err(unsupported(format_args!("the action {other:?}"))),
        };
        Ok(Some(reply.into()))
    }

    async fn manage(&self, caller: &Caller, action: &str, body: &[u8]) -> Result<Vec<u8>, Status> {
        let session = self.service.sessions.current(caller)?;
        if action == "cache" {
            let request: CacheRequest = parse(action, body)?;
            return json(&session.cache(&request).await.map_err(failed)?);
        }
        let name: TableName = parse(action, body)?;
        if action == "uncache" {
            session.uncache(&name.table).await.map_err(failed)?;
        } else {
            session.refresh(&name.table).await.map_err(failed)?;
        }
        json(&name)
    }

    async fn workload(&self, caller: &Caller) -> Result<Vec<u8>, Status> {
        if caller.access != Access::Admin {
            return Err(Status::permission_denied(
                "the workload needs the admin token",
            ));
        }
        let workload = self.service.hangar().control().workload().await;
        Ok(workload.map_err(failed)?.to_toml().into_bytes())
    }

    async fn prepare(
        &self,
        caller: &Caller,
        request: ActionCreatePreparedStatementRequest,
    ) -> Result<Vec<u8>, Status> {
        refuse_transaction(request.transaction_id.as_ref())?;
        let session = self.service.sessions.current(caller)?;
        let prepared = session.prepare(&request.query).await.map_err(failed)?;
        let dialect = Dialect::of(caller).for_statement(&prepared);
        // JDBC tells a query from an update by whether it has a schema.
        let mut dataset = Schema::empty();
        if prepared.is_query() {
            dataset = dialect.result_schema(prepared.schema());
        }
        let mut statement = Statement::new(request.query);
        statement.set_dialect(dialect);
        let result = ActionCreatePreparedStatementResult {
            prepared_statement_handle: statement.to_handle(),
            dataset_schema: schema_bytes(&dataset)?,
            parameter_schema: schema_bytes(&dialect.parameter_schema(&prepared))?,
        };
        Ok(result.as_any().encode_to_vec())
    }

    fn cancel(&self, info: &FlightInfo) -> Result<CancelStatus, Status> {
        let ticket = info.endpoint.first().and_then(|end| end.ticket.as_ref());
        let ticket = ticket.ok_or_else(|| invalid("the FlightInfo has no ticket"))?;
        self.service
            .running
            .cancel(&Ticket::from_bytes(&ticket.ticket)?.query_id);
        // Reads from other nodes go on until their streams are closed, or those nodes are told.
        let all_here = info.endpoint.iter().all(|end| end.location.is_empty());
        Ok(if all_here {
            CancelStatus::Cancelled
        } else {
            CancelStatus::Cancelling
        })
    }
}

pub(super) fn schema_bytes(schema: &Schema) -> Result<Bytes, Status> {
    let options = IpcWriteOptions::default();
    let message = IpcMessage::try_from(SchemaAsIpc::new(schema, &options));
    Ok(message.map_err(internal)?.0)
}

fn parse<T: DeserializeOwned>(action: &str, body: &[u8]) -> Result<T, Status> {
    serde_json::from_slice(body).map_err(|error| {
        invalid(format!(
            "the body of {action} is JSON such as {{\"table\": \"t\"}}: {error}"
        ))
    })
}

fn json(value: &impl Serialize) -> Result<Vec<u8>, Status> {
    serde_json::to_vec(value).map_err(internal)
}

fn decode<M: Message + Default>(body: Bytes) -> Result<M, Status> {
    M::decode(body).map_err(|error| invalid(format!("the action's body is damaged: {error}")))
}

fn unpack<M: ProstMessageExt>(body: Bytes) -> Result<M, Status> {
    let message = decode::<Any>(body)?.unpack().map_err(invalid)?;
    message.ok_or_else(|| invalid(format!("the action's body is not {}", M::type_url())))
}
