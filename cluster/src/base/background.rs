//! A thread of its own for the work that must not wait behind queries and builds.

use std::thread::{self, JoinHandle};

use tokio::runtime::{Builder, Handle};
use tokio_util::sync::CancellationToken;

use super::error::{ClusterError, Result};

/// A single-threaded runtime that stops, with all its tasks, when this is dropped.
pub(crate) struct Background {
    handle: Handle,
    stop: CancellationToken,
    thread: Option<JoinHandle<()>>,
}

impl Background {
    pub fn start(name: &str) -> Result<Self> {
        let failed = || ClusterError::io(format!("start the {name} thread"));
        let runtime = Builder::new_current_thread()
            .enable_all()
            .thread_name(name)
            .build()
            .map_err(failed())?;
        let handle = runtime.handle().clone();
        let stop = CancellationToken::new();
        let stopped = stop.clone().cancelled_owned();
        let thread = thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || {
                runtime.block_on(stopped);
                runtime.shutdown_background();
            })
            .map_err(failed())?;
        Ok(Self {
            handle,
            stop,
            thread: Some(thread),
        })
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.stop.cancel();
        // Waiting means that its sockets and file locks are free when the owner is gone.
        if let Some(thread) = self.thread.take()
            && thread.thread().id() != thread::current().id()
        {
            let _ = thread.join();
        }
    }
}
