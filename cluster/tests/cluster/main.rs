//! Tests of the control plane, embedded and on a real etcd, and of gossip.

mod conformance;
mod etcd;
mod etcd_server;
mod formats;
mod gossip;
mod progress;
mod support;
