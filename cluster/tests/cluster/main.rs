//! Tests of the control plane, embedded and on a real etcd, and of gossip.

mod conformance;
mod etcd;
mod formats;
mod gossip;
mod members;
mod progress;
mod support;
