//! The state of the search: where each replica is, and the loads that follow.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::model::demand::Part;

/// Bytes and heat. Both are whole numbers, so that sums do not depend on the order of moves.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Load {
    pub bytes: u64,
    pub heat: u64,
}

impl Load {
    pub fn add(&mut self, other: Self) {
        self.bytes += other.bytes;
        self.heat += other.heat;
    }

    fn remove(&mut self, other: Self) {
        self.bytes -= other.bytes;
        self.heat -= other.heat;
    }
}

/// One part of one replica. A replica holds some first few of its layers.
pub(super) struct Layer<'a> {
    pub part: &'a Part,
    /// The bytes of this layer and those before it.
    pub cumulative: u64,
}

/// One replica of one split. The replicas of a split are neighbours, in order.
pub(super) struct Replica {
    pub split: usize,
    pub table: usize,
    /// All the replicas of its split, itself included.
    pub family: Range<usize>,
    pub layers: Range<usize>,
    pub heat: u64,
    pub node: Option<usize>,
    /// How many layers it holds; zero exactly when it has no node.
    pub held: usize,
    /// Its node in the previous plan.
    pub home: Option<usize>,
}

pub(super) struct Holder {
    pub capacity: u64,
    /// Its part of the cluster's capacity.
    pub share: f64,
    pub zone: usize,
    pub load: Load,
    pub replicas: usize,
}

impl Holder {
    pub fn fill(&self) -> f64 {
        self.load.bytes as f64 / self.capacity.max(1) as f64
    }

    pub fn free(&self) -> u64 {
        self.capacity.saturating_sub(self.load.bytes)
    }
}

pub(super) struct Table {
    pub replicas: Range<usize>,
    pub wanted: Load,
    /// Load by node. A table with few splits has `sparse` instead, to bound memory.
    dense: Vec<Load>,
    sparse: BTreeMap<usize, Load>,
}

impl Table {
    pub fn new(replicas: Range<usize>, wanted: Load, nodes: usize) -> Self {
        let dense = vec![
            Load::default();
            if replicas.len() * 8 >= nodes {
                nodes
            } else {
                0
            }
        ];
        Self {
            replicas,
            wanted,
            dense,
            sparse: BTreeMap::new(),
        }
    }

    pub fn load(&self, node: usize) -> Load {
        self.dense
            .get(node)
            .or_else(|| self.sparse.get(&node))
            .copied()
            .unwrap_or_default()
    }

    fn load_mut(&mut self, node: usize) -> &mut Load {
        self.dense
            .get_mut(node)
            .unwrap_or_else(|| self.sparse.entry(node).or_default())
    }
}

pub(super) struct Board<'a> {
    pub nodes: Vec<Holder>,
    /// The nodes of each zone.
    pub zones: Vec<Vec<usize>>,
    pub tables: Vec<Table>,
    pub replicas: Vec<Replica>,
    pub layers: Vec<Layer<'a>>,
    pub wanted: Load,
    pub capacity: u64,
    /// The bits of each node's fill, which order as the fill does, and the node.
    pub by_fill: BTreeSet<(u64, usize)>,
}

impl Board<'_> {
    /// The bytes of the first `layers` layers of a replica.
    pub fn bytes(&self, replica: usize, layers: usize) -> u64 {
        let first = self.replicas[replica].layers.start;
        layers
            .checked_sub(1)
            .map_or(0, |last| self.layers[first + last].cumulative)
    }

    /// What a replica puts on its node.
    pub fn load(&self, replica: usize) -> Load {
        let Replica { held, heat, .. } = self.replicas[replica];
        Load {
            bytes: self.bytes(replica, held),
            heat,
        }
    }

    pub fn mean_fill(&self) -> f64 {
        let placed: u64 = self.nodes.iter().map(|node| node.load.bytes).sum();
        placed as f64 / self.capacity.max(1) as f64
    }

    /// Puts the first `held` layers of a replica on `node`. Zero takes the replica off its node.
    pub fn set(&mut self, replica: usize, node: usize, held: usize) {
        if let Some(old) = self.replicas[replica].node {
            self.account(replica, old, Load::remove);
            self.nodes[old].replicas -= 1;
        }
        self.replicas[replica].held = held;
        self.replicas[replica].node = (held > 0).then_some(node);
        if held > 0 {
            self.account(replica, node, Load::add);
            self.nodes[node].replicas += 1;
        }
    }

    pub fn shift(&mut self, replica: usize, node: usize) {
        self.set(replica, node, self.replicas[replica].held);
    }

    fn account(&mut self, replica: usize, node: usize, apply: fn(&mut Load, Load)) {
        let load = self.load(replica);
        apply(
            self.tables[self.replicas[replica].table].load_mut(node),
            load,
        );
        let holder = &mut self.nodes[node];
        let listed = self.by_fill.remove(&(holder.fill().to_bits(), node));
        apply(&mut holder.load, load);
        if listed {
            self.by_fill.insert((holder.fill().to_bits(), node));
        }
    }

    /// The nodes of the other replicas of the same split.
    pub fn siblings(&self, replica: usize) -> impl Iterator<Item = usize> {
        let others = self.replicas[replica]
            .family
            .clone()
            .filter(move |&at| at != replica);
        others.filter_map(|at| self.replicas[at].node)
    }

    /// How many other replicas of the same split are in a zone.
    pub fn siblings_in(&self, replica: usize, zone: usize) -> usize {
        self.siblings(replica)
            .filter(|&node| self.nodes[node].zone == zone)
            .count()
    }

    /// Whether a replica can go from one node to another and be no less apart from its siblings.
    pub fn stays_apart(&self, replica: usize, from: usize, to: usize) -> bool {
        let crowd = |node: usize| self.siblings_in(replica, self.nodes[node].zone);
        self.siblings(replica).all(|node| node != to) && crowd(to) <= crowd(from)
    }

    /// How uneven it makes the cluster to have `load` of a replica on `node`.
    ///
    /// This is the growth in a sum of squares over four measures: the bytes and the heat of the
    /// replica's table, and of all tables. Each is relative to its total, so a small table is
    /// spread as well as a large one. Only for all bytes does the replica count against itself;
    /// otherwise every table of one split would pick the largest node.
    pub fn cost(&self, replica: usize, load: Load, node: usize) -> f64 {
        let table = &self.tables[self.replicas[replica].table];
        let (mut of_table, mut of_all) = (table.load(node), self.nodes[node].load);
        if self.replicas[replica].node == Some(node) {
            of_table.remove(self.load(replica));
            of_all.remove(self.load(replica));
        }
        let term = |own: u64, others: u64, total: u64| {
            own as f64 * others as f64 / (total.max(1) as f64).powi(2)
        };
        let sum = term(load.bytes, of_table.bytes, table.wanted.bytes)
            + term(load.heat, of_table.heat, table.wanted.heat)
            + term(load.bytes, of_all.bytes + load.bytes / 2, self.wanted.bytes)
            + term(load.heat, of_all.heat, self.wanted.heat);
        sum / self.nodes[node].share
    }

    /// The change in [`Self::cost`] when a replica moves.
    pub fn move_cost(&self, replica: usize, from: usize, to: usize) -> f64 {
        let load = self.load(replica);
        self.cost(replica, load, to) - self.cost(replica, load, from)
    }
}
