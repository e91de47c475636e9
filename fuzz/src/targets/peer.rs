//! A peer's ticket is written back the same, and gets exactly the held chunks that it names.

use std::collections::HashMap;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use bytes::Bytes;
use futures::TryStreamExt;
use hangar_cluster::{ControlPlane, TableDef};
use hangar_datafusion::{Fill, Hangar, PEER_TICKET, reread_peer_ticket};
use hangar_store::{ChunkKey, Class, FileKey, Store, StoreConfig};
use serde_json::{Value, from_slice, from_value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tonic::Code;

use super::columns::{chunk_of, samples};
use super::runtime;
use crate::Target;

const URL: &str = "/lake/t/0.parquet";

pub struct PeerTickets {
    hangar: Hangar,
    held: HashMap<ChunkKey, Bytes>,
    runtime: Runtime,
    _folder: TempDir,
}

fn keys() -> Vec<ChunkKey> {
    let file = FileKey {
        url: URL.into(),
        version: "v1".into(),
    };
    let key = |(number, column): (usize, ArrayRef)| ChunkKey {
        file: file.clone(),
        row_group: 0,
        column: format!("c{number}").into(),
        data_type: column.data_type().clone(),
    };
    samples().into_iter().enumerate().map(key).collect()
}

impl PeerTickets {
    pub fn new() -> Self {
        let (runtime, folder) = (runtime(), TempDir::new().unwrap());
        let store = Store::open(StoreConfig::new(folder.path(), 1 << 20)).unwrap();
        let chunks = samples().into_iter().map(|column| chunk_of(&column));
        let chunks: Vec<_> = keys().into_iter().zip(chunks).collect();
        store.insert("t", Class::Planned, chunks.clone());
        let hangar = runtime.block_on(async {
            let control = ControlPlane::embedded(None).unwrap();
            let table = TableDef::new("/lake/t/");
            control.create_table("t", table).await.unwrap();
            let builder = Hangar::builder(control);
            builder.node("a".into(), store, Fill::Planned).build()
        });
        let held = chunks.into_iter().map(|(key, it)| (key, it.to_bytes()));
        Self {
            hangar,
            held: held.collect(),
            runtime,
            _folder: folder,
        }
    }

    fn expected(&self, ask: &Value) -> Vec<(ChunkKey, Bytes)> {
        let columns: Vec<(String, DataType)> = from_value(ask["columns"].clone()).unwrap();
        let held = columns.into_iter().filter_map(|(column, data_type)| {
            let key = ChunkKey {
                file: from_value(ask["file"].clone()).unwrap(),
                row_group: from_value(ask["row_group"].clone()).unwrap(),
                column: column.into(),
                data_type,
            };
            let bytes = self.held.get(&key).filter(|_| ask["table"] == "t")?;
            Some((key, bytes.clone()))
        });
        held.collect()
    }
}

impl Target for PeerTickets {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let ask = |keys: &[ChunkKey]| {
            let columns = keys.iter().map(|key| json!([key.column, key.data_type]));
            json!({"chunks": {
                "table": "t",
                "file": {"url": URL, "version": "v1"},
                "row_group": 0,
                "columns": columns.collect::<Vec<_>>(),
            }})
        };
        let asks = [json!("ping"), json!("inventory")].into_iter();
        asks.chain(keys().chunks(3).map(ask))
            .map(|ask| [PEER_TICKET, &[1], ask.to_string().as_bytes()].concat())
            .collect()
    }

    fn check(&self, input: &[u8]) -> bool {
        let answer = self.runtime.block_on(async {
            let ticket = Bytes::copy_from_slice(input);
            let messages = self.hangar.answer_peer(ticket).await?;
            messages.try_collect::<Vec<_>>().await
        });
        let Ok(written) = reread_peer_ticket(input) else {
            assert_eq!(answer.unwrap_err().code(), Code::InvalidArgument);
            return false;
        };
        // As JSON, since a field's metadata has no order.
        let json = |ticket: &[u8]| from_slice::<Value>(&ticket[PEER_TICKET.len() + 1..]).unwrap();
        let ask = json(&written);
        assert_eq!(json(&reread_peer_ticket(&written).unwrap()), ask);

        let Some(ask) = ask.get("chunks") else {
            answer.unwrap();
            return true;
        };
        let messages = answer.unwrap_or_else(|status| {
            assert_eq!(status.code(), Code::NotFound, "{status}");
            Vec::new()
        });
        let sent = messages.into_iter().map(|message| {
            let mut head: Value = from_slice(&message.app_metadata).unwrap();
            (from_value(head["key"].take()).unwrap(), message.data_body)
        });
        assert_eq!(sent.collect::<Vec<_>>(), self.expected(ask));
        true
    }

    fn words(&self) -> &'static str {
        "/ .. % %2e ? # * [ ] { } , \\u0000 s3 null"
    }
}
