//! The control plane and the gossip directory of the Hangar cache.
