//! ListFlights, GetSchema and GetFlightInfo.

use arrow::datatypes::Schema;
use arrow_flight::flight_descriptor::DescriptorType;
use arrow_flight::sql::{Any, Command};
use arrow_flight::{FlightDescriptor, FlightEndpoint, FlightInfo, Location};
use bytes::Bytes;
use hangar_datafusion::Session;
use hangar_origin::seam::CatalogTable;
use prost::Message;
use serde::Deserialize;
use tonic::Status;

use super::Flight;
use super::scans::TableCommand;
use super::ticket::{Setting, Statement, Ticket, Work, schema_hash};
use super::{catalog, statements};
use crate::service::errors::{internal, invalid, unsupported};
use crate::service::sessions::Caller;

/// What a descriptor asks for.
enum Request {
    Table(TableCommand),
    Statement(Statement),
    Metadata(Command),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SqlCommand {
    sql: String,
}

impl Request {
    fn parse(descriptor: &FlightDescriptor) -> Result<Self, Status> {
        if descriptor.r#type() == DescriptorType::Path {
            return match descriptor.path.as_slice() {
                [table] => Ok(Self::Table(TableCommand::whole(table))),
                [catalog, namespace, table] => {
                    let name = CatalogTable::new(catalog, namespace, table).to_string();
                    Ok(Self::Table(TableCommand::whole(&name)))
                }
                _ => Err(invalid(
                    "a path has one element, the name of a table, or else its catalog, namespace and name",
                )),
            };
        }
        // A Flight SQL command is tried first: its tag and length can read as white space and `{`.
        match flight_sql_command(&descriptor.cmd) {
            Ok(Command::CommandStatementQuery(query)) => {
                refuse_transaction(query.transaction_id.as_ref())?;
                Ok(Self::Statement(Statement::new(query.query)))
            }
            Ok(Command::CommandPreparedStatementQuery(query)) => {
                Statement::from_handle(&query.prepared_statement_handle).map(Self::Statement)
            }
            Ok(command) => Ok(Self::Metadata(command)),
            Err(_) => Self::parse_json(&descriptor.cmd).map_err(|error| {
                invalid(format!(
                    "a command is Flight SQL, or JSON such as {{\"table\": \"t\", \
                     \"columns\": [\"a\"], \"filter\": \"b > 5\"}} or {{\"sql\": \"SELECT 1\"}}: {error}"
                ))
            }),
        }
    }

    fn parse_json(text: &[u8]) -> serde_json::Result<Self> {
        let object: serde_json::Map<_, _> = serde_json::from_slice(text)?;
        if object.contains_key("sql") {
            let SqlCommand { sql } = serde_json::from_value(object.into())?;
            return Ok(Self::Statement(Statement::new(sql)));
        }
        serde_json::from_value(object.into()).map(Self::Table)
    }
}

pub(super) fn flight_sql_command(bytes: &Bytes) -> Result<Command, Status> {
    let any = Any::decode(bytes.clone()).ok();
    let any = any.filter(|any| any.type_url.contains("arrow.flight.protocol.sql."));
    let any = any.ok_or_else(|| invalid("this is not a Flight SQL command"))?;
    Command::try_from(any).map_err(invalid)
}

pub(super) fn refuse_transaction(id: Option<&Bytes>) -> Result<(), Status> {
    match id {
        Some(id) if !id.is_empty() => Err(unsupported("a transaction")),
        _ => Ok(()),
    }
}

impl Flight {
    pub(super) async fn schema(
        &self,
        caller: &Caller,
        descriptor: &FlightDescriptor,
    ) -> Result<Schema, Status> {
        let session = self.service.sessions.current(caller)?;
        match Request::parse(descriptor)? {
            Request::Table(command) => command.schema(&session).await,
            Request::Statement(statement) => statements::schema(&session, &statement).await,
            Request::Metadata(command) => catalog::schema(command),
        }
    }

    pub(super) async fn info(
        &self,
        caller: &Caller,
        descriptor: FlightDescriptor,
    ) -> Result<FlightInfo, Status> {
        let session = self.service.sessions.current(caller)?;
        let (schema, work) = match Request::parse(&descriptor)? {
            Request::Table(command) => return table_info(&session, &command, descriptor).await,
            Request::Statement(statement) => self.submit(caller, &session, statement).await?,
            Request::Metadata(command) => (
                catalog::schema(command)?,
                Work::Metadata(descriptor.cmd.clone()),
            ),
        };
        let info = issue(&session, descriptor, &schema, [(work, Vec::new())])?;
        Ok(info.with_ordered(true))
    }

    pub(super) async fn list(&self, caller: &Caller) -> Result<Vec<FlightInfo>, Status> {
        let session = self.service.sessions.current(caller)?;
        let state = session.hangar().control().state();
        let mut flights = Vec::new();
        for name in state.tables.keys() {
            let command = TableCommand::whole(name);
            let path = FlightDescriptor::new_path(vec![name.clone()]);
            flights.push(match table_info(&session, &command, path.clone()).await {
                Ok(info) => info,
                // An unreadable table hides no other, and reading its ticket gives the cause.
                Err(error) => {
                    let part = (Work::Scan(command.scan(Vec::new())?), Vec::new());
                    issue(&session, path, &Schema::empty(), [part])?
                        .with_app_metadata(error.message().to_owned())
                }
            });
        }
        // A catalog may have thousands of tables, so those that are not cached are only named.
        let origins = session.hangar().origins();
        origins.list_catalogs().await;
        for name in origins.catalogs().iter().flat_map(|it| it.full_names()) {
            if !state.tables.contains_key(&name) {
                let path = FlightDescriptor::new_path(vec![name]);
                flights.push(issue(&session, path, &Schema::empty(), [])?);
            }
        }
        Ok(flights)
    }
}

async fn table_info(
    session: &Session,
    command: &TableCommand,
    descriptor: FlightDescriptor,
) -> Result<FlightInfo, Status> {
    let plan = command.plan(session).await?;
    let parts = plan.parts.into_iter();
    let parts = parts.map(|(scan, locations)| (Work::Scan(scan), locations));
    let rows = plan.rows.and_then(|rows| i64::try_from(rows).ok());
    Ok(issue(session, descriptor, &plan.schema, parts)?.with_total_records(rows.unwrap_or(-1)))
}

/// An endpoint for each piece of work, at the given locations.
fn issue(
    session: &Session,
    descriptor: FlightDescriptor,
    schema: &Schema,
    parts: impl IntoIterator<Item = (Work, Vec<String>)>,
) -> Result<FlightInfo, Status> {
    let settings = session.settings().into_iter();
    let mut ticket = Ticket {
        query_id: Bytes::copy_from_slice(uuid::Uuid::new_v4().as_bytes()),
        schema_hash: schema_hash(schema),
        settings: settings
            .map(|(name, value)| Setting { name, value })
            .collect(),
        work: None,
    };
    let mut info = FlightInfo::new().with_descriptor(descriptor);
    for (work, locations) in parts {
        ticket.work = Some(work);
        let mut endpoint =
            FlightEndpoint::new().with_ticket(arrow_flight::Ticket::new(ticket.to_bytes()));
        endpoint.location = locations.into_iter().map(|uri| Location { uri }).collect();
        info.endpoint.push(endpoint);
    }
    info.try_with_schema(schema).map_err(internal)
}
