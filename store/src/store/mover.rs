//! The thread that promotes chunks, patrols and tidies up, so that no reader waits for that.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{RecvTimeoutError, SyncSender, sync_channel},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use super::patrol::Patrol;
use super::shared::Shared;
use crate::base::key::ChunkKey;

const MOST_WAITING: usize = 1024;
/// Readers do not say when they let go, so deferred work is retried this often.
const TIDY_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Mover {
    running: Option<(SyncSender<ChunkKey>, JoinHandle<()>)>,
    stopping: Arc<AtomicBool>,
}

impl Mover {
    pub fn start(store: Arc<Shared>) -> io::Result<Self> {
        let (sender, hot_chunks) = sync_channel(MOST_WAITING);
        let stopping = Arc::new(AtomicBool::new(false));
        let stop = Arc::clone(&stopping);
        let thread = thread::Builder::new()
            .name("hangar-store".into())
            .spawn(move || {
                let (mut tidied, mut patrol) = (Instant::now(), Patrol::default());
                while !stop.load(Relaxed) {
                    match hot_chunks.recv_timeout(TIDY_INTERVAL) {
                        Ok(key) => store.edit().promote(&key),
                        Err(RecvTimeoutError::Timeout) => {}
                        Err(RecvTimeoutError::Disconnected) => return,
                    }
                    if tidied.elapsed() >= TIDY_INTERVAL {
                        patrol.step(&store);
                        store.edit().tidy_all();
                        tidied = Instant::now();
                    }
                }
            })?;
        Ok(Self {
            running: Some((sender, thread)),
            stopping,
        })
    }

    /// A hint, dropped when the thread is behind: a chunk that stays hot is suggested again.
    pub fn suggest(&self, key: &ChunkKey) {
        if let Some((sender, _)) = &self.running {
            sender.try_send(key.clone()).ok();
        }
    }
}

impl Drop for Mover {
    /// Waits for the thread, so that the folders are unlocked once the store is dropped.
    fn drop(&mut self) {
        self.stopping.store(true, Relaxed);
        if let Some((sender, thread)) = self.running.take() {
            drop(sender);
            thread.join().ok();
        }
    }
}
