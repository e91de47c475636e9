//! What the control plane stores: its keys, and the value under each.

pub(crate) mod definitions;
pub(crate) mod keys;
pub(crate) mod node;
pub(crate) mod pages;
pub(crate) mod record;
pub(crate) mod sizes;
