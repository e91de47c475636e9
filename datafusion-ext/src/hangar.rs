//! The handle that everything else in this crate hangs from.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::{ControlPlane, Directory};
use hangar_origin::{Location, Origins};
use hangar_planner::{NodeId, Workload};
use hangar_store::Store;
use lru::LruCache;
use parking_lot::Mutex;

use crate::distributed::Work;
use crate::error::{Error, Result};
use crate::fill::{Fill, Fills};
use crate::heat::Heat;
use crate::peer::{Links, PeerOptions};
use crate::pins::Pins;
use crate::scan::{ReadTotals, Reads};
use crate::table::{HangarTable, TableVersion};

/// Tables whose splits and statistics are kept from one query to the next.
const REMEMBERED_TABLES: NonZeroUsize = NonZeroUsize::new(256).unwrap();
const READER_HEAT_INTERVAL: Duration = Duration::from_secs(10);

/// One process's view of a cluster. Clones share it.
#[derive(Clone)]
pub struct Hangar(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    control: ControlPlane,
    origins: Origins,
    pub(crate) node: Option<LocalNode>,
    pub(crate) directory: Option<Directory>,
    pub(crate) links: Arc<Links>,
    pub(crate) work: Work,
    pub(crate) fills: Fills,
    pub(crate) heat: Arc<Heat>,
    pub(crate) reads: ReadTotals,
    versions: Mutex<LruCache<String, Arc<TableVersion>>>,
}

/// The cache of this process, when it is a node.
pub(crate) struct LocalNode {
    pub(crate) id: NodeId,
    pub(crate) store: Store,
    pub(crate) fill: Fill,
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
        let heat = Arc::new(Heat::default());
        // A node sends its own reports, at the interval of its heat loop.
        if let (None, Ok(runtime)) = (&self.node, tokio::runtime::Handle::try_current()) {
            runtime.spawn(heat.report(self.control.clone(), READER_HEAT_INTERVAL));
        }
        Hangar(Arc::new(Shared {
            control: self.control,
            origins: self.origins,
            node: self.node,
            directory: self.directory,
            links: Links::new(self.peers),
            work: Work::default(),
            fills: Fills::default(),
            heat,
            reads: ReadTotals::default(),
            versions: Mutex::new(LruCache::new(REMEMBERED_TABLES)),
        }))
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
        &self.0.control
    }

    /// The object stores that tables are read from.
    pub fn origins(&self) -> &Origins {
        &self.0.origins
    }

    /// The chunks held in this process, when it is a node.
    #[doc(hidden)] // for hangar-server
    pub fn store(&self) -> Option<&Store> {
        self.0.node.as_ref().map(|node| &node.store)
    }

    /// This process's name in the cluster, when it is a node.
    pub fn node_id(&self) -> Option<&NodeId> {
        self.0.node.as_ref().map(|node| &node.id)
    }

    /// Which peers hold which chunks, when this process takes part in gossip.
    #[doc(hidden)] // for hangar-server
    pub fn directory(&self) -> Option<&Directory> {
        self.0.directory.as_ref()
    }

    /// Where the scans of this process have found their chunks so far.
    pub fn reads(&self) -> Reads {
        self.0.reads.get()
    }

    /// What scans have read since the last call.
    #[doc(hidden)] // for tests
    pub fn take_heat(&self) -> Workload {
        self.0.heat.take()
    }

    /// Reports what scans read to the coordinator, until the future or this is dropped.
    #[doc(hidden)] // for hangar-server
    pub fn report_heat(&self, interval: Duration) -> impl Future<Output = ()> + use<> {
        self.0.heat.report(self.0.control.clone(), interval)
    }

    /// The table `name`, from a listing no older than `max_staleness`.
    pub async fn table(&self, name: &str, max_staleness: Duration) -> Result<Arc<HangarTable>> {
        let pins = Pins::current().unwrap_or_else(|| Pins::new(max_staleness));
        let version = pins
            .pin(name, |max_staleness| self.list(name, max_staleness))
            .await?;
        Ok(Arc::new(HangarTable::new(self.clone(), version)))
    }

    /// Where the files of a registered table are.
    pub(crate) fn location_of(&self, table: &str) -> Option<Location> {
        Location::parse(&self.control().state().tables.get(table)?.location).ok()
    }

    async fn list(&self, name: &str, max_staleness: Duration) -> Result<Arc<TableVersion>> {
        let state = self.control().state();
        let Some(definition) = state.tables.get(name) else {
            self.0.versions.lock().pop(name);
            return Err(Error::UnknownTable {
                table: name.to_owned(),
            });
        };
        let location = Location::parse(&definition.location)?;
        let snapshot = self.origins().snapshot(&location, max_staleness).await?;
        let known = self.0.versions.lock().get(name).cloned();
        if let Some(known) = known.filter(|known| Arc::ptr_eq(known.snapshot(), &snapshot)) {
            return Ok(known);
        }
        let version = Arc::new(TableVersion::new(name, location, snapshot));
        self.0
            .versions
            .lock()
            .put(name.to_owned(), Arc::clone(&version));
        Ok(version)
    }
}

impl fmt::Debug for Hangar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hangar")
            .field("node", &self.node_id())
            .finish_non_exhaustive()
    }
}
