use std::collections::BTreeMap;
use std::sync::Arc;

use hangar_planner::{Assignment, NodeId, decode_page, encode_pages};

use super::keys;
use crate::backend::{LeaseId, Op};

/// They are stored in one transaction with the node's status.
const MAX_PAGES: usize = 3;
const MAX_SPLITS: usize = 5_000;

/// The real sizes of the splits that a node has built, or of an even sample when they are many.
///
/// It stays encoded, as every node watches it and only the coordinator reads it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct MeasuredSizes {
    pub(crate) pages: BTreeMap<usize, Arc<[u8]>>,
}

impl MeasuredSizes {
    /// From one node's assignments, each with `bytes` set to what it really takes.
    pub fn new(built: &[Assignment]) -> Self {
        let sample = built.iter().step_by(built.len() / MAX_SPLITS + 1);
        let pages = encode_pages(sample).into_iter().take(MAX_PAGES);
        Self {
            pages: pages
                .map(|page| page.into_bytes().into())
                .enumerate()
                .collect(),
        }
    }

    /// The assignments. A page that cannot be read is passed over: the estimates then stand.
    pub fn assignments(&self) -> impl Iterator<Item = Assignment> {
        let pages = self.pages.values();
        pages.flat_map(|page| decode_page(page).unwrap_or_default())
    }

    pub(crate) fn ops(&self, node: &NodeId, lease: LeaseId) -> impl Iterator<Item = Op> {
        (0..MAX_PAGES).map(move |number| match self.pages.get(&number) {
            Some(page) => Op::Put(keys::sizes(node, number), page.to_vec(), Some(lease)),
            None => Op::Delete(keys::sizes(node, number)),
        })
    }
}
