//! An S3 server on loopback, which can be made slow or faulty.

mod bucket;
mod faults;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use object_store::aws::AmazonS3Builder;
use object_store::{BackoffConfig, ObjectStore, RetryConfig};
use parking_lot::Mutex;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use tempfile::TempDir;
use tokio::runtime::Runtime;

pub use faults::Fault;
use faults::{Behaviour, SharedBehaviour};

const BUCKET: &str = "lake";

/// Serves one bucket from a folder, on threads of its own, until it is dropped.
/// Files written straight into [`folder`](Self::folder) are objects too.
pub struct S3Server {
    runtime: Option<Runtime>,
    endpoint: String,
    behaviour: SharedBehaviour,
    root: TempDir,
}

impl S3Server {
    /// The bucket's URL.
    pub const URL: &str = "s3://lake";
    /// The access key that the server accepts.
    pub const ACCESS_KEY: &str = "TESTACCESSKEY";
    /// Its secret.
    pub const SECRET_KEY: &str = "test-secret-key";

    /// Starts a server with an empty bucket.
    pub fn start() -> Result<Self> {
        let root = tempfile::tempdir()?;
        std::fs::create_dir(root.path().join(BUCKET))?;
        Self::serve(root)
    }

    /// Starts a server whose bucket is `folder`.
    pub fn start_over(folder: &Path) -> Result<Self> {
        let root = tempfile::tempdir()?;
        std::os::unix::fs::symlink(folder.canonicalize()?, root.path().join(BUCKET))?;
        Self::serve(root)
    }

    fn serve(root: TempDir) -> Result<Self> {
        let behaviour = Arc::new(Mutex::new(Behaviour::default()));
        let files = s3s_fs::FileSystem::new(root.path()).map_err(|error| anyhow!("{error:?}"))?;
        let mut service = S3ServiceBuilder::new(bucket::Bucket {
            files,
            root: root.path().into(),
            behaviour: behaviour.clone(),
        });
        service.set_auth(SimpleAuth::from_single(Self::ACCESS_KEY, Self::SECRET_KEY));
        let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
        listener.set_nonblocking(true)?;
        let endpoint = format!("http://{}", listener.local_addr()?);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .enable_all()
            .build()?;
        runtime.spawn(accept(listener, service.build(), behaviour.clone()));
        Ok(Self {
            runtime: Some(runtime),
            endpoint,
            behaviour,
            root,
        })
    }

    /// The folder that holds the bucket's objects.
    pub fn folder(&self) -> PathBuf {
        self.root.path().join(BUCKET)
    }

    /// A client with the right keys, which retries three times, quickly.
    pub fn store(&self) -> Result<Arc<dyn ObjectStore>> {
        Ok(Arc::new(self.builder().build()?))
    }

    /// The settings of [`store`](Self::store), to change.
    pub fn builder(&self) -> AmazonS3Builder {
        let backoff = BackoffConfig {
            init_backoff: Duration::from_millis(5),
            ..BackoffConfig::default()
        };
        AmazonS3Builder::new()
            .with_endpoint(&self.endpoint)
            .with_allow_http(true)
            .with_bucket_name(BUCKET)
            .with_access_key_id(Self::ACCESS_KEY)
            .with_secret_access_key(Self::SECRET_KEY)
            .with_retry(RetryConfig {
                backoff,
                max_retries: 3,
                ..RetryConfig::default()
            })
    }

    /// The variables that point a child process at this server.
    pub fn env(&self) -> Vec<(&'static str, String)> {
        vec![
            ("AWS_ENDPOINT", self.endpoint.clone()),
            ("AWS_ENDPOINT_URL", self.endpoint.clone()),
            ("AWS_ENDPOINT_URL_S3", self.endpoint.clone()),
            ("AWS_ALLOW_HTTP", "true".into()),
            ("AWS_REGION", "us-east-1".into()),
            ("AWS_ACCESS_KEY_ID", Self::ACCESS_KEY.into()),
            ("AWS_SECRET_ACCESS_KEY", Self::SECRET_KEY.into()),
        ]
    }

    /// Adds `delay` to every request.
    pub fn set_delay(&self, delay: Duration) {
        self.behaviour.lock().delay = delay;
    }

    /// Lists at most `keys` to a page.
    pub fn set_page_size(&self, keys: i32) {
        self.behaviour.lock().page_size = Some(keys);
    }

    /// Behaves as lesser stores do: listings have no ETags, and reads ignore `If-Match`.
    pub fn set_bare(&self) {
        self.behaviour.lock().bare = true;
    }

    /// Answers the next `times` requests with `fault`, after those injected before.
    pub fn inject(&self, fault: Fault, times: usize) {
        self.behaviour
            .lock()
            .faults
            .extend(std::iter::repeat_n(fault, times));
    }

    /// Forgets the faults not yet used, and sends the replies that [`Fault::Hold`] keeps.
    pub fn heal(&self) {
        let mut behaviour = self.behaviour.lock();
        behaviour.faults.clear();
        behaviour.held.clear();
    }

    /// How many replies [`Fault::Hold`] keeps.
    pub fn held(&self) -> usize {
        self.behaviour.lock().held.len()
    }

    /// How many requests have arrived.
    pub fn requests(&self) -> usize {
        self.behaviour.lock().requests
    }
}

impl Drop for S3Server {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

async fn accept(
    listener: std::net::TcpListener,
    service: S3Service,
    behaviour: SharedBehaviour,
) -> Result<()> {
    let listener = tokio::net::TcpListener::from_std(listener)?;
    loop {
        let (socket, _) = listener.accept().await?;
        socket.set_nodelay(true)?;
        // A connection that a fault closes is then reset.
        socket.set_zero_linger()?;
        let (service, behaviour) = (service.clone(), behaviour.clone());
        let answer =
            service_fn(move |request| faults::answer(service.clone(), behaviour.clone(), request));
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), answer));
    }
}
