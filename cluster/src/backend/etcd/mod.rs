//! The store of a cluster.

mod config;
mod link;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use etcd_client::{
    Compare, CompareOp, DeleteOptions, Error, EventType, GetOptions, KeyValue, PutOptions,
    ResponseHeader, Txn, TxnOp, WatchOptions, WatchStream,
};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;
use tonic::Code;

pub use self::config::{EtcdConfig, EtcdTls};
use self::link::Link;
use super::{
    Backend, Change, Changes, Entry, Guards, LeaseId, Listing, MAX_VALUE_BYTES, Op, Revision,
};
use crate::base::error::{ClusterError, Result};

const KEYS_PER_REPLY: usize = 128;

/// gRPC's default of 4 MiB is too small for a few pages of a plan.
const MAX_REPLY_BYTES: usize = 2 * KEYS_PER_REPLY * MAX_VALUE_BYTES;

#[derive(Clone)]
pub(crate) struct Etcd {
    root: Arc<str>,
    link: Arc<Link>,
}

impl Etcd {
    pub fn new(config: &EtcdConfig, runtime: Handle) -> Result<Self> {
        Ok(Self {
            root: config.root()?.into(),
            link: Arc::new(Link::new(config, runtime)?),
        })
    }

    fn absolute(&self, key: &str) -> String {
        format!("{}{key}", self.root)
    }

    fn entry(&self, stored: &KeyValue) -> Entry {
        let key = stored.key().get(self.root.len()..).unwrap_or_default();
        Entry {
            key: String::from_utf8_lossy(key).into_owned(),
            value: stored.value().to_vec(),
            modified: stored.mod_revision(),
            lease: Some(stored.lease()).filter(|&lease| lease != 0),
        }
    }

    fn op(&self, op: Op) -> TxnOp {
        match op {
            Op::Put(key, value, lease) => {
                let options = lease.map(|lease| PutOptions::new().with_lease(lease));
                TxnOp::put(self.absolute(&key), value, options)
            }
            Op::Delete(key) => TxnOp::delete(self.absolute(&key), None),
            Op::DeletePrefix(prefix) => {
                let options = DeleteOptions::new().with_prefix();
                TxnOp::delete(self.absolute(&prefix), Some(options))
            }
        }
    }

    async fn next_changes(
        &self,
        stream: &mut WatchStream,
        broken: &CancellationToken,
    ) -> Result<Changes> {
        let ended = |why: &str| self.link.unavailable(format!("the watch ended: {why}"));
        loop {
            let reply = broken.run_until_cancelled(stream.message()).await;
            let reply = reply
                .ok_or_else(|| ended("the member stopped answering"))?
                .map_err(|error| self.link.explain(&error))?
                .ok_or_else(|| ended("etcd closed it"))?;
            if reply.compact_revision() != 0 {
                return Err(ended("its history was compacted"));
            }
            if reply.canceled() {
                return Err(ended(reply.cancel_reason()));
            }
            let mut revision = 0;
            let mut changes = Vec::new();
            for event in reply.events() {
                let Some(stored) = event.kv() else { continue };
                revision = stored.mod_revision();
                changes.push(match event.event_type() {
                    EventType::Put => Change::Put(self.entry(stored)),
                    EventType::Delete => Change::Delete(self.entry(stored).key),
                });
            }
            if !changes.is_empty() {
                return Ok(Changes { revision, changes });
            }
        }
    }
}

fn revision(header: Option<&ResponseHeader>) -> Revision {
    header.map_or(0, ResponseHeader::revision)
}

#[async_trait]
impl Backend for Etcd {
    async fn get(&self, key: &str) -> Result<Option<Entry>> {
        let key = self.absolute(key);
        let get = self
            .link
            .call(|mut etcd| async move { etcd.client.get(key, None).await });
        Ok(get.await?.kvs().first().map(|stored| self.entry(stored)))
    }

    async fn list(&self, prefix: &str) -> Result<Listing> {
        let mut from = self.absolute(prefix).into_bytes();
        // No UTF-8 holds this byte, so it sorts after every key with the prefix.
        let end = [from.as_slice(), &[0xff]].concat();
        let mut listing = Listing {
            revision: 0,
            entries: Vec::new(),
        };
        loop {
            let options = GetOptions::new()
                .with_range(end.clone())
                .with_limit(KEYS_PER_REPLY as i64)
                .with_revision(listing.revision);
            let get = self.link.call(|etcd| async move {
                let client = etcd.client.kv_client();
                let mut client = client.max_decoding_message_size(MAX_REPLY_BYTES);
                client.get(from, Some(options)).await
            });
            let reply = get.await?;
            if listing.revision == 0 {
                listing.revision = revision(reply.header());
            }
            let entries = reply.kvs().iter().map(|stored| self.entry(stored));
            listing.entries.extend(entries);
            match reply.kvs().last() {
                Some(last) if reply.more() => from = [last.key(), &[0]].concat(),
                _ => return Ok(listing),
            }
        }
    }

    async fn commit(&self, guards: Guards, ops: Vec<Op>) -> Result<Option<Revision>> {
        let guard = |(key, at): (String, Revision)| {
            Compare::mod_revision(self.absolute(&key), CompareOp::Equal, at)
        };
        let txn = Txn::new()
            .when(guards.into_iter().map(guard).collect::<Vec<_>>())
            .and_then(ops.into_iter().map(|op| self.op(op)).collect::<Vec<_>>());
        let commit = self
            .link
            .call(|mut etcd| async move { etcd.client.txn(txn).await });
        let reply = commit.await?;
        Ok(reply.succeeded().then(|| revision(reply.header())))
    }

    async fn watch(&self) -> Result<(Listing, BoxStream<'static, Result<Changes>>)> {
        let listing = self.list("").await?;
        let root = self.absolute("");
        let options = WatchOptions::new()
            .with_prefix()
            .with_start_revision(listing.revision + 1);
        let start = self.link.call(|etcd| async move {
            let client = etcd.client.watch_client();
            let mut client = client.max_decoding_message_size(MAX_REPLY_BYTES);
            Ok((client.watch(root, Some(options)).await?, etcd.broken))
        });
        let (stream, broken) = start.await?;
        let feed = stream::unfold(
            (self.clone(), stream, broken),
            |(etcd, mut stream, broken)| async move {
                let changes = etcd.next_changes(&mut stream, &broken).await;
                if changes.is_err() {
                    broken.cancel();
                }
                Some((changes, (etcd, stream, broken)))
            },
        );
        Ok((listing, feed.boxed()))
    }

    async fn grant(&self, ttl: Duration) -> Result<LeaseId> {
        let seconds = ttl.as_secs_f64().ceil().max(1.0) as i64;
        let grant = self
            .link
            .call(|mut etcd| async move { etcd.client.lease_grant(seconds, None).await });
        Ok(grant.await?.id())
    }

    /// Opens a stream for each renewal: `etcd-client` never resumes one that broke.
    async fn renew(&self, lease: LeaseId) -> Result<bool> {
        let renew = self.link.call(|mut etcd| async move {
            match etcd.client.lease_keep_alive(lease).await {
                Ok(_) => Ok(true),
                Err(Error::LeaseKeepAliveError(_)) => Ok(false),
                Err(error) => Err(error),
            }
        });
        renew.await
    }

    async fn revoke(&self, lease: LeaseId) -> Result<()> {
        let revoke = self.link.call(|mut etcd| async move {
            match etcd.client.lease_revoke(lease).await {
                Err(Error::GRpcStatus(status)) if status.code() == Code::NotFound => Ok(()),
                reply => reply.map(drop),
            }
        });
        revoke.await
    }

    fn unavailable(&self, cause: String) -> ClusterError {
        self.link.unavailable(cause)
    }
}
