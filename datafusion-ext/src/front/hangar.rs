//! The public handle on a cluster's tables and this process's cache.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use arrow_flight::FlightData;
use bytes::Bytes;
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::stream::BoxStream;
use hangar_cluster::{ControlPlane, Directory};
use hangar_origin::Origins;
use hangar_planner::{NodeId, Workload};
use hangar_store::Store;
use tonic::Status;

use crate::base::error::Result;
use crate::chunks::{Built, ChunkSource, Fill, LocalNode, PeerOptions, Reads, Split};
use crate::distributed::{Distributor, WorkerService};
use crate::listing::Tables;
use crate::table::HangarTable;

const READER_HEAT_INTERVAL: Duration = Duration::from_secs(10);

/// One process's view of a cluster. Clones share it.
#[derive(Clone)]
pub struct Hangar {
    pub(super) tables: Tables,
    pub(super) distributor: Distributor,
}

/// Sets up a [`Hangar`]. See [`Hangar::builder`].
#[must_use]
pub struct HangarBuilder {
    control: ControlPlane,
    origins: Origins,
    node: Option<LocalNode>,
    directory: Option<Directory>,
    peers: PeerOptions,
}

impl HangarBuilder {
    /// Reads through these origins, which may have object stores of the caller's own.
    pub fn origins(mut self, origins: Origins) -> Self {
        self.origins = origins;
        self
    }

    /// Makes this process the node `id`, holding its chunks in `store`.
    pub fn node(mut self, id: NodeId, store: Store, fill: Fill) -> Self {
        self.node = Some(LocalNode { id, store, fill });
        self
    }

    /// Asks gossip which peers hold a chunk.
    #[doc(hidden)] // for hangar-server
    pub fn directory(mut self, directory: Directory) -> Self {
        self.directory = Some(directory);
        self
    }

    /// Calls other nodes with this token and these certificates.
    pub fn peers(mut self, options: PeerOptions) -> Self {
        self.peers = options;
        self
    }

    /// Finishes the set-up.
    pub fn build(self) -> Hangar {
        let chunks = ChunkSource::new(
            self.control,
            self.origins,
            self.node,
            self.directory,
            self.peers,
        );
        let hangar = Hangar {
            distributor: Distributor::new(chunks.clone()),
            tables: Tables::new(chunks),
        };
        // A node sends its own reports, at the interval of its heat loop.
        if let (None, Ok(runtime)) = (hangar.node_id(), tokio::runtime::Handle::try_current()) {
            runtime.spawn(hangar.report_heat(READER_HEAT_INTERVAL));
        }
        hangar
    }
}

impl Hangar {
    /// Joins a cluster as a reader, with no cache in this process. [`attach`](Self::attach) then
    /// adds its tables to a `SessionContext`.
    ///
    /// The program lists the tables' files itself, so it needs credentials for their stores.
    #[cfg(feature = "etcd")]
    pub async fn connect(etcd: hangar_cluster::EtcdConfig, peers: PeerOptions) -> Result<Self> {
        let control = ControlPlane::etcd(etcd).await?;
        Ok(Self::builder(control).peers(peers).build())
    }

    /// Starts from a control plane, with no cache in this process.
    pub fn builder(control: ControlPlane) -> HangarBuilder {
        HangarBuilder {
            control,
            origins: Origins::default(),
            node: None,
            directory: None,
            peers: PeerOptions::default(),
        }
    }

    /// The cluster's tables, layouts, plan and nodes.
    #[doc(hidden)] // for hangar-server
    pub fn control(&self) -> &ControlPlane {
        self.chunks().control()
    }

    /// The object stores that tables are read from.
    pub fn origins(&self) -> &Origins {
        self.chunks().origins()
    }

    /// The chunks held in this process, when it is a node.
    #[doc(hidden)] // for hangar-server
    pub fn store(&self) -> Option<&Store> {
        self.chunks().store()
    }

    /// This process's name in the cluster, when it is a node.
    pub fn node_id(&self) -> Option<&NodeId> {
        self.chunks().node_id()
    }

    /// Which peers hold which chunks, when this process takes part in gossip.
    #[doc(hidden)] // for hangar-server
    pub fn directory(&self) -> Option<&Directory> {
        self.chunks().peers().directory.as_ref()
    }

    /// Where the scans of this process have found their chunks so far.
    pub fn reads(&self) -> Reads {
        self.chunks().reads().get()
    }

    /// What scans have read since the last call.
    #[doc(hidden)] // for tests
    pub fn take_heat(&self) -> Workload {
        self.chunks().heat().take()
    }

    /// Reports what scans read to the coordinator, until the future or this is dropped.
    #[doc(hidden)] // for hangar-server
    pub fn report_heat(&self, interval: Duration) -> impl Future<Output = ()> + use<> {
        self.chunks()
            .heat()
            .report(self.control().clone(), interval)
    }

    /// The table `name`, from a listing no older than `max_staleness`.
    pub async fn table(&self, name: &str, max_staleness: Duration) -> Result<Arc<HangarTable>> {
        let table = self.outline(name, max_staleness).await?;
        Ok(Arc::new(table.opened(table.splits()).await?))
    }

    /// Like [`table`](Self::table), but files that a log names may be left as placeholders.
    #[doc(hidden)] // for hangar-server
    pub async fn outline(&self, name: &str, max_staleness: Duration) -> Result<Arc<HangarTable>> {
        let table = HangarTable::open(&self.tables, name, max_staleness).await?;
        Ok(Arc::new(table))
    }

    /// Caches `columns` of `split` on this node as planned chunks. Chunks that are already held
    /// are not read again, and partition columns need none. Dropping the future cancels it.
    #[doc(hidden)] // for hangar-server
    pub async fn build(
        &self,
        table: &HangarTable,
        split: &Split,
        columns: &[impl AsRef<str>],
    ) -> Result<Built> {
        let fields = table.version().stored_fields(columns)?;
        self.chunks()
            .build(table.version().name(), split, &fields)
            .await
    }

    /// Answers a Flight `DoGet` whose ticket starts with [`PEER_TICKET`](crate::PEER_TICKET).
    #[doc(hidden)] // for hangar-server
    pub async fn answer_peer(
        &self,
        ticket: Bytes,
    ) -> Result<BoxStream<'static, Result<FlightData, Status>>, Status> {
        self.chunks().peers().answer(ticket).await
    }

    /// The gRPC service that runs parts of other processes' queries on this node.
    ///
    /// Route to it every path under `/worker.WorkerService/`, for trusted callers only. Its tasks
    /// take their memory from `runtime`, and spill where it does.
    #[doc(hidden)] // for hangar-server
    pub fn worker_service(&self, runtime: Arc<RuntimeEnv>) -> WorkerService {
        WorkerService {
            distributor: self.distributor.clone(),
            runtime,
        }
    }

    /// How many parts of distributed queries this node is running.
    #[doc(hidden)] // for hangar-server
    pub fn running_tasks(&self) -> usize {
        self.distributor.running_tasks()
    }

    fn chunks(&self) -> &ChunkSource {
        self.tables.chunks()
    }
}

impl fmt::Debug for Hangar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hangar")
            .field("node", &self.node_id())
            .finish_non_exhaustive()
    }
}
