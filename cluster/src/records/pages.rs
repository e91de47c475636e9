//! A plan as keys: many pages, and one head that makes them count.

use hangar_planner::{Plan, PlanError, decode_page, encode_pages};

use super::keys::{self, PlanHead};
use crate::backend::{MAX_VALUE_BYTES, Op};
use crate::base::error::{ClusterError, Result};

/// etcd takes 128 operations and 1.5 MiB in a transaction.
const MAX_OPS: usize = 100;

/// The transactions that store a plan's pages.
pub(crate) fn page_transactions(plan: &Plan) -> Vec<Vec<Op>> {
    let prefix = keys::plan_pages(plan.cache_version());
    let mut transactions: Vec<Vec<Op>> = Vec::new();
    let mut bytes = 0;
    for node in plan.nodes() {
        for (number, page) in encode_pages(plan.on_node(&node.id)).into_iter().enumerate() {
            let length = page.len();
            let key = format!("{prefix}{}/{number}", node.id);
            let op = Op::Put(key, page.into_bytes(), None);
            match transactions.last_mut() {
                Some(ops) if ops.len() < MAX_OPS && bytes + length <= MAX_VALUE_BYTES => {
                    ops.push(op);
                    bytes += length;
                }
                _ => {
                    transactions.push(vec![op]);
                    bytes = length;
                }
            }
        }
    }
    transactions
}

pub(crate) fn assemble(head: PlanHead, pages: &[(String, Vec<u8>)]) -> Result<Plan> {
    if pages.len() != head.pages {
        let cause = format!("it has {} of its {} pages", pages.len(), head.pages);
        let what = format!("plan {}", head.header.cache_version);
        return Err(ClusterError::damaged(&what, cause));
    }
    let mut assignments = Vec::new();
    for (key, page) in pages {
        assignments.extend(decode_page(page).map_err(|error| match error {
            PlanError::NewerFormat {
                found, supported, ..
            } => ClusterError::NewerFormat {
                what: key.clone(),
                found,
                known: supported.into(),
            },
            other => ClusterError::damaged(key, other),
        })?);
    }
    Ok(Plan::new(head.header, assignments))
}
