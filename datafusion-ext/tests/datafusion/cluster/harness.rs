//! Nodes that share one embedded control plane, with plans that the test writes itself.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use arrow::array::{AsArray, RecordBatch};
use datafusion::datasource::MemTable;
use datafusion::prelude::{SessionConfig, SessionContext};
use hangar_cluster::{
    ControlPlane, Leadership, Membership, NodeInfo, NodeStatus, Review, TableDef,
};
use hangar_datafusion::{Fill, Hangar, PeerOptions, Reads, Session, SessionOptions};
use hangar_planner::{Assignment, NodeId, Plan, PlanHeader};
use hangar_store::{Store, StoreConfig};
use hangar_testkit::Gate;
use hangar_testkit::{answers, write_parquet};
use tempfile::TempDir;
use tonic::transport::Identity;

use super::data::{EVENTS, SPLITS, events};
use super::port::{ADMIN_TOKEN, Port};

pub struct Setup {
    pub nodes: usize,
    pub fill: Fill,
    pub timeout: Duration,
    pub tls: bool,
    pub query_memory: usize,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            nodes: 3,
            fill: Fill::OnRead,
            timeout: Duration::from_secs(30),
            tls: false,
            query_memory: 1 << 30,
        }
    }
}

pub struct Node {
    pub hangar: Hangar,
    pub session: Session,
    pub gate: Gate,
    pub port: Arc<Port>,
    pub membership: Membership,
}

pub struct Cluster {
    pub nodes: Vec<Node>,
    pub control: ControlPlane,
    /// Plain DataFusion over the same rows in memory.
    pub oracle: SessionContext,
    pub peers: PeerOptions,
    leader: Leadership,
    folder: TempDir,
}

pub fn config() -> SessionConfig {
    SessionConfig::new().with_target_partitions(3)
}

impl Cluster {
    pub async fn start(setup: Setup) -> Self {
        let (folder, control) = (
            TempDir::new().unwrap(),
            ControlPlane::embedded(None).unwrap(),
        );
        let certified = setup
            .tls
            .then(|| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
        let mut peers = PeerOptions::default();
        peers.token = Some(ADMIN_TOKEN.to_owned());
        peers.tls_ca = certified
            .as_ref()
            .map(|certified| certified.cert.pem().into_bytes());
        peers.timeout = setup.timeout;
        let mut nodes = Vec::new();
        for index in 0..setup.nodes {
            let id = NodeId::from(format!("n{index}"));
            let store =
                Store::open(StoreConfig::new(folder.path().join(id.as_str()), 64 << 20)).unwrap();
            let hangar = Hangar::builder(control.clone())
                .node(id.clone(), store, setup.fill)
                .peers(peers.clone())
                .build();
            let mut options = SessionOptions::default();
            options.config = config();
            options.results.budget_bytes = 0;
            options.limits.query_memory = Some(setup.query_memory);
            let session = hangar.session(options).unwrap();
            session.set("hangar.result_ttl", "0s").unwrap();

            let identity = certified
                .as_ref()
                .map(|it| Identity::from_pem(it.cert.pem(), it.signing_key.serialize_pem()));
            let (port, address) = Port::serve(session.clone(), identity).await;
            let gate = Gate::before(address).await;
            let scheme = if setup.tls { "https" } else { "http" };
            let mut info = NodeInfo::new(id, format!("{scheme}://{}", gate.address), 64 << 20);
            info.status = NodeStatus::Ready;
            let membership = control.join(info, Duration::from_secs(600)).await.unwrap();
            nodes.push(Node {
                hangar,
                session,
                gate,
                port,
                membership,
            });
        }
        let leader = nodes[0].membership.lead().await.unwrap();
        Self {
            nodes,
            control,
            oracle: SessionContext::new_with_config(config()),
            peers,
            leader,
            folder,
        }
    }

    /// With the table `events`, whose splits are cached on the nodes in turn.
    pub async fn with_events(setup: Setup) -> Self {
        let cluster = Self::start(setup).await;
        cluster.create_events().await;
        cluster
            .cache("events", |split| vec![split % cluster.nodes.len()])
            .await;
        cluster
    }

    pub async fn create_events(&self) {
        self.create("events", &events(0..EVENTS), EVENTS as usize / SPLITS)
            .await;
    }

    pub fn folder(&self, table: &str) -> PathBuf {
        self.folder.path().join("tables").join(table)
    }

    pub async fn create(&self, table: &str, rows: &RecordBatch, split_rows: usize) {
        self.write(table, rows, split_rows);
        self.define(table).await;
    }

    pub async fn define(&self, table: &str) {
        let location = format!("{}/", self.folder(table).display());
        self.control
            .create_table(table, TableDef::new(location))
            .await
            .unwrap();
    }

    /// Writes the table's one file, or replaces it.
    pub fn write(&self, table: &str, rows: &RecordBatch, split_rows: usize) {
        write_parquet(self.folder(table).join("0.parquet"), rows, split_rows).unwrap();
        self.expect(table, vec![rows.clone()]);
    }

    pub fn expect(&self, table: &str, rows: Vec<RecordBatch>) {
        self.oracle.deregister_table(table).unwrap();
        self.oracle
            .register_table(
                table,
                Arc::new(MemTable::try_new(rows[0].schema(), vec![rows]).unwrap()),
            )
            .unwrap();
    }

    /// Builds each split on the nodes that `holders` gives for its position, and plans it so.
    pub async fn cache(&self, table: &str, holders: impl Fn(usize) -> Vec<usize>) {
        for (index, node) in self.nodes.iter().enumerate() {
            node.build(table, |split| holders(split).contains(&index))
                .await;
        }
        self.plan(table, holders).await;
    }

    pub async fn plan(&self, name: &str, holders: impl Fn(usize) -> Vec<usize>) {
        let table = self.nodes[0]
            .hangar
            .table(name, Duration::ZERO)
            .await
            .unwrap();
        let columns: Arc<[Arc<str>]> = table
            .snapshot()
            .file_schema()
            .fields()
            .iter()
            .map(|it| it.name().as_str().into())
            .collect();
        let mut assignments = self.control.state().plan.assignments().to_vec();
        assignments.retain(|assignment| &*assignment.table != name);
        for (position, split) in table.splits().iter().enumerate() {
            assignments.extend(
                (0..)
                    .zip(holders(position))
                    .map(|(replica, node)| Assignment {
                        node: format!("n{node}").into(),
                        table: name.into(),
                        file: Arc::clone(&split.file().url),
                        file_version: Arc::clone(&split.file().version),
                        row_group: split.row_group(),
                        columns: Arc::clone(&columns),
                        bytes: 1,
                        replica,
                        heat: 0.0,
                    }),
            );
        }
        let mut header = PlanHeader::default();
        header.nodes = self
            .control
            .state()
            .nodes
            .keys()
            .map(|id| hangar_planner::Node::new(id.clone(), 64 << 20))
            .collect();
        self.leader
            .publish_plan(Plan::new(header, assignments), &Review::default())
            .await
            .unwrap();
    }

    /// A DataFusion program with no cache.
    pub fn outsider(&self, token: &str) -> (Hangar, SessionContext) {
        let mut peers = self.peers.clone();
        peers.token = Some(token.to_owned());
        let hangar = Hangar::builder(self.control.clone()).peers(peers).build();
        let context = SessionContext::new_with_config(config());
        hangar.attach(&context).unwrap();
        (hangar, context)
    }

    /// Runs `sql` on the first node, and compares the answer with the oracle's.
    pub async fn check(&self, sql: &str) {
        self.agree(sql, &self.nodes[0].sql(sql).await).await;
    }

    pub async fn agree(&self, sql: &str, actual: &[RecordBatch]) {
        answers::compare(sql, &collect(&self.oracle, sql).await, actual)
            .unwrap_or_else(|difference| panic!("{sql}: {difference:#}"));
    }

    /// Checks `sql`, and that it ran on the cluster at the first attempt. Returns its plan.
    pub async fn check_distributed(&self, sql: &str) -> String {
        self.check(sql).await;
        let plan = self.nodes[0].text(&format!("EXPLAIN ANALYZE {sql}")).await;
        assert!(
            plan.contains("DistributedExec") && counter(&plan, "retries") == 0,
            "{sql}\n{plan}"
        );
        plan
    }

    /// The chunks that the nodes have read so far: their own, from peers and from the origin.
    pub fn reads(&self) -> [u64; 3] {
        let total =
            |of: fn(Reads) -> u64| self.nodes.iter().map(|node| of(node.hangar.reads())).sum();
        [
            total(|reads| reads.chunks_local),
            total(|reads| reads.chunks_peer),
            total(|reads| reads.chunks_origin),
        ]
    }

    pub fn network_bytes(&self) -> u64 {
        self.nodes.iter().map(|node| node.gate.bytes()).sum()
    }
}

impl Node {
    pub async fn sql(&self, sql: &str) -> Vec<RecordBatch> {
        let rows = async { self.session.sql(sql).await?.collect_batches().await };
        rows.await.unwrap_or_else(|error| panic!("{sql}: {error}"))
    }

    /// The last column of the answer, a row to a line.
    pub async fn text(&self, sql: &str) -> String {
        text(&self.sql(sql).await)
    }

    pub async fn build(&self, name: &str, wanted: impl Fn(usize) -> bool) {
        let table = self.hangar.table(name, Duration::ZERO).await.unwrap();
        let columns: Vec<_> = table
            .snapshot()
            .file_schema()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect();
        for (_, split) in table
            .splits()
            .iter()
            .enumerate()
            .filter(|(position, _)| wanted(*position))
        {
            assert_eq!(
                self.hangar
                    .build(&table, split, &columns)
                    .await
                    .unwrap()
                    .chunks,
                columns.len()
            );
        }
    }

    pub fn chunks(&self) -> usize {
        self.hangar.store().unwrap().chunks().len()
    }

    pub fn chunk_requests(&self) -> usize {
        self.port.chunk_requests.load(Ordering::SeqCst)
    }

    pub fn worker_calls(&self) -> usize {
        self.port.worker_calls.load(Ordering::SeqCst)
    }

    pub fn origin_bytes(&self) -> u64 {
        self.hangar.origins().counters().data_bytes
    }
}

pub async fn collect(context: &SessionContext, sql: &str) -> Vec<RecordBatch> {
    let rows = async { context.sql(sql).await?.collect().await };
    rows.await.unwrap_or_else(|error| panic!("{sql}: {error}"))
}

pub fn text(batches: &[RecordBatch]) -> String {
    let lines = batches.iter().flat_map(|batch| {
        batch
            .columns()
            .last()
            .unwrap()
            .as_string::<i32>()
            .iter()
            .flatten()
    });
    lines.collect::<Vec<_>>().join("\n")
}

/// The sum of a counter over a plan. Large values are shown rounded, so it suits small ones.
pub fn counter(plan: &str, name: &str) -> u64 {
    let values = plan
        .split(&format!("{name}="))
        .skip(1)
        .map(|rest| rest.split([',', ']']).next().unwrap())
        .collect::<Vec<_>>();
    assert!(!values.is_empty(), "no {name} in\n{plan}");
    values
        .iter()
        .map(|value| {
            value
                .parse::<u64>()
                .unwrap_or_else(|_| panic!("{name}={value}"))
        })
        .sum()
}
