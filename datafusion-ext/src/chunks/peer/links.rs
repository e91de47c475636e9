//! Connections to other nodes, and the memory of which of them do not answer.

use std::collections::HashSet;
use std::error::Error as StdError;
use std::num::NonZeroUsize;
use std::sync::{Arc, LazyLock, Weak};
use std::time::Duration;

use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::{FlightData, Ticket};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use http::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use lru::LruCache;
use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::time::{sleep, timeout};
use tonic::metadata::MetadataMap;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic::{Request, Status};

use super::PeerOptions;
use super::ticket::Ask;
use crate::base::error::causes;

const KEPT_CHANNELS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();
const STREAM_WINDOW_BYTES: u32 = 4 << 20;
/// The largest there is, so that streams which nobody is reading never hold up the others.
const CONNECTION_WINDOW_BYTES: u32 = i32::MAX as u32;
const FRAME_BYTES: u32 = 1 << 20;
const MAX_MESSAGE_BYTES: usize = 64 << 20;
/// A node that answers pings is only busy, so its silence is borne for this many timeouts.
const BUSY_TIMEOUTS: u32 = 5;
const PROBE_INTERVAL: Duration = Duration::from_millis(100);
/// By then a dead node has left the cluster, and nothing leads to its address.
const PROBE_FOR: Duration = Duration::from_secs(60);

/// Connections run apart from queries, whose work would delay pings until they timed out.
static NETWORK: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let threads = (cores / 4).clamp(1, 8);
    Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_name("hangar-peers")
        .enable_all()
        .build()
});

struct Network(Handle);

impl Network {
    fn get() -> Result<Self, Status> {
        match &*NETWORK {
            Ok(runtime) => Ok(Self(runtime.handle().clone())),
            Err(error) => Err(Status::internal(format!(
                "cannot start a network thread: {error}"
            ))),
        }
    }
}

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for Network {
    fn execute(&self, task: F) {
        self.0.spawn(task);
    }
}

pub(super) type Replies = BoxStream<'static, Result<FlightData, Status>>;

pub(crate) struct Links {
    options: PeerOptions,
    channels: Mutex<LruCache<String, Channel>>,
    down: Mutex<HashSet<String>>,
}

impl Links {
    pub(crate) fn new(mut options: PeerOptions) -> Arc<Self> {
        options.timeout = options
            .timeout
            .clamp(Duration::from_millis(10), Duration::from_secs(3600));
        let channels = Mutex::new(LruCache::new(KEPT_CHANNELS));
        Arc::new(Self {
            options,
            channels,
            down: Mutex::default(),
        })
    }

    /// The one connection to `address`. It is opened by its first call.
    pub(crate) fn channel(&self, address: &str) -> Result<Channel, Status> {
        if let Some(channel) = self.channels.lock().get(address) {
            return Ok(channel.clone());
        }
        let channel = self.endpoint(address)?.connect_lazy();
        Ok(self
            .channels
            .lock()
            .get_or_insert(address.to_owned(), || channel)
            .clone())
    }

    fn endpoint(&self, address: &str) -> Result<Endpoint, Status> {
        let unusable =
            |error| Status::unavailable(format!("cannot call {address}: {}", describe(&error)));
        let PeerOptions {
            tls_ca, timeout, ..
        } = &self.options;
        let endpoint = Endpoint::from_shared(address.to_owned())
            .map_err(unusable)?
            .executor(Network::get()?)
            .connect_timeout(*timeout)
            .http2_keep_alive_interval(*timeout / 4)
            .keep_alive_timeout(*timeout)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES);
        let tls = ClientTlsConfig::new().timeout(*timeout);
        let tls = match (endpoint.uri().scheme_str() == Some("https"), tls_ca) {
            (true, Some(pem)) => tls.ca_certificate(Certificate::from_pem(pem)),
            (true, None) => tls.with_native_roots(),
            (false, Some(_)) => {
                return Err(Status::unavailable(format!("{address} does not use TLS")));
            }
            (false, None) => return Ok(endpoint),
        };
        endpoint.tls_config(tls).map_err(unusable)
    }

    /// Adds the token to the headers of a call.
    pub(crate) fn authorize(&self, headers: &mut HeaderMap) -> Result<(), Status> {
        if let Some(token) = &self.options.token {
            let mut value = HeaderValue::try_from(format!("Bearer {token}")).map_err(|_| {
                Status::unauthenticated("the token has a character that no header can carry")
            })?;
            value.set_sensitive(true);
            headers.insert(AUTHORIZATION, value);
        }
        Ok(())
    }

    pub(super) async fn ask(&self, address: &str, ask: &Ask) -> Result<Replies, Status> {
        let mut headers = HeaderMap::new();
        self.authorize(&mut headers)?;
        let mut request = Request::new(Ticket::new(ask.to_ticket()?));
        *request.metadata_mut() = MetadataMap::from_headers(headers);
        let mut client = FlightServiceClient::new(self.channel(address)?)
            .max_decoding_message_size(MAX_MESSAGE_BYTES);

        let patience = self.options.timeout * BUSY_TIMEOUTS;
        let silent =
            move |_| Status::deadline_exceeded(format!("it sent nothing for {patience:?}"));
        let replies = timeout(patience, client.do_get(request).boxed())
            .await
            .map_err(silent)??
            .into_inner();
        let replies = stream::try_unfold(replies, move |mut replies| async move {
            let reply = timeout(patience, replies.try_next())
                .await
                .map_err(silent)??;
            Ok(reply.map(|reply| (reply, replies)))
        });
        Ok(replies.boxed())
    }

    pub(crate) fn is_down(&self, address: &str) -> bool {
        self.down.lock().contains(address)
    }

    /// Keeps queries away from `address` until it has answered a probe, so that only one waits.
    pub(crate) fn suspect(self: &Arc<Self>, address: &str, cause: &str) {
        if let Ok(Network(network)) = Network::get()
            && self.down.lock().insert(address.to_owned())
        {
            tracing::warn!(address, cause, "a node does not answer; reading around it");
            network.spawn(probe(Arc::downgrade(self), address.to_owned()));
        }
    }
}

async fn probe(links: Weak<Links>, address: String) {
    let until_answered = async {
        while let Some(links) = links.upgrade() {
            if links.ask(&address, &Ask::Ping).await.is_ok() {
                return tracing::info!(address, "the node answers again");
            }
            sleep(PROBE_INTERVAL).await;
        }
    };
    let _ = timeout(PROBE_FOR, until_answered).await;
    if let Some(links) = links.upgrade() {
        links.down.lock().remove(&address);
    }
}

/// The innermost cause, as the outer ones say no more than "transport error".
pub(crate) fn describe(error: &(dyn StdError + 'static)) -> String {
    let innermost = causes(error).last().unwrap_or(error);
    match innermost.downcast_ref::<Status>() {
        Some(status) => status.message().to_owned(),
        None => innermost.to_string(),
    }
}
