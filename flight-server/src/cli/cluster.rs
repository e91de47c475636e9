//! The flags that make `hangar serve` part of a cluster.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use hangar_cluster::EtcdConfig;
use hangar_server::{Control, GossipAddress, HostPort, NodeConfig};
use humantime::parse_duration;

use super::args::{period, set};
use super::script;

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub(super) struct ClusterArgs {
    /// Join the cluster that this etcd holds
    #[arg(
        long,
        env = "HANGAR_ETCD",
        value_name = "URL,...",
        value_delimiter = ',',
        value_parser = super::args::trimmed::<String>,
        conflicts_with = "state_dir"
    )]
    etcd: Vec<String>,
    /// The cluster's name in etcd [default: default]
    #[arg(long, env = "HANGAR_CLUSTER", value_name = "NAME", requires = "etcd")]
    cluster: Option<String>,
    /// This node's name [default: the one kept in --cache-dir, or its address]
    #[arg(long, env = "HANGAR_NODE_ID", value_name = "ID")]
    node_id: Option<String>,
    /// The UDP address of gossip [default: --listen]
    #[arg(
        long,
        env = "HANGAR_GOSSIP",
        value_name = "HOST:PORT",
        requires = "etcd"
    )]
    gossip: Option<HostPort>,
    /// This node's failure domain; replicas are spread over zones
    #[arg(long, env = "HANGAR_ZONE", value_name = "NAME")]
    zone: Option<String>,
    /// How long it takes to notice that this node has died [default: 5s]
    #[arg(long, env = "HANGAR_LEASE_TTL", value_name = "TIME", value_parser = period)]
    lease_ttl: Option<Duration>,
    /// How long a missing node keeps its share [default: 10s]
    #[arg(long, env = "HANGAR_GRACE", value_name = "TIME", value_parser = parse_duration)]
    grace: Option<Duration>,
    /// How long to wait after SIGTERM for others to take this node's share [default: 0s]
    #[arg(long, env = "HANGAR_HANDOFF", value_name = "TIME", value_parser = parse_duration)]
    handoff: Option<Duration>,
    /// How long to wait for another node before reading elsewhere [default: 2s]
    #[arg(long, env = "HANGAR_PEER_TIMEOUT", value_name = "TIME", value_parser = period)]
    peer_timeout: Option<Duration>,
    /// What signed etcd's certificate, as PEM
    #[arg(long, env = "HANGAR_ETCD_CA", value_name = "FILE", requires = "etcd")]
    etcd_ca: Option<PathBuf>,
    /// A client certificate for etcd
    #[arg(long, env = "HANGAR_ETCD_CERT", value_name = "FILE", requires_all = ["etcd", "etcd_key"])]
    etcd_cert: Option<PathBuf>,
    /// Its private key
    #[arg(
        long,
        env = "HANGAR_ETCD_KEY",
        value_name = "FILE",
        requires = "etcd_cert"
    )]
    etcd_key: Option<PathBuf>,
    /// A user of etcd
    #[arg(long, env = "HANGAR_ETCD_USER", value_name = "NAME", requires_all = ["etcd", "etcd_password_file"])]
    etcd_user: Option<String>,
    /// A file with that user's password
    #[arg(
        long,
        env = "HANGAR_ETCD_PASSWORD_FILE",
        value_name = "FILE",
        requires = "etcd_user"
    )]
    etcd_password_file: Option<PathBuf>,
}

impl ClusterArgs {
    pub(super) async fn apply(
        &self,
        node: &mut NodeConfig,
        listen: &HostPort,
        advertise: Option<&HostPort>,
    ) -> Result<()> {
        node.id.clone_from(&self.node_id);
        node.zone.clone_from(&self.zone);
        set(&mut node.lease_ttl, self.lease_ttl);
        set(&mut node.peers.timeout, self.peer_timeout);
        set(&mut node.grace, self.grace);
        set(&mut node.handoff, self.handoff);
        if self.etcd.is_empty() {
            return Ok(());
        }

        let mut etcd = EtcdConfig::new(&self.etcd);
        set(&mut etcd.cluster, self.cluster.clone());
        etcd.tls.ca.clone_from(&self.etcd_ca);
        etcd.tls.identity = self.etcd_cert.clone().zip(self.etcd_key.clone());
        if let (Some(user), Some(file)) = (&self.etcd_user, &self.etcd_password_file) {
            let password = script::read(file)?
                .trim_end_matches(['\r', '\n'])
                .to_owned();
            etcd.user = Some((user.clone(), password));
        }
        node.control = Control::Etcd(etcd);

        let bound = resolve(self.gossip.as_ref().unwrap_or(listen)).await?;
        let told = match (&self.gossip, advertise.unwrap_or(listen)) {
            (None, flight) => resolve(flight).await?,
            (Some(_), flight) if bound.ip().is_unspecified() => {
                SocketAddr::new(resolve(flight).await?.ip(), bound.port())
            }
            (Some(_), _) => bound,
        };
        node.gossip = Some(GossipAddress {
            listen: bound,
            advertise: told,
        });
        Ok(())
    }
}

async fn resolve(address: &HostPort) -> Result<SocketAddr> {
    let found = tokio::net::lookup_host((address.host.as_str(), address.port)).await;
    let found = found.with_context(|| format!("cannot resolve {address}"))?;
    found
        .min_by_key(SocketAddr::is_ipv6)
        .with_context(|| format!("{address} has no IP address"))
}
