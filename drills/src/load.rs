//! Clients that ask random questions without pause, and the tally of what they got.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use arrow_flight::error::FlightError;
use hangar_testkit::Client;
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};
use tokio::task::{JoinSet, block_in_place};

use crate::lake::{Lake, Question};
use crate::quantile;

const CLIENTS: u64 = 4;
/// A query that takes this long has hung. No fault lasts a quarter of it.
const HANG: Duration = Duration::from_secs(60);
const STOPPED: &str = "on a node that was stopped";
/// What a fault can explain: a node lost or a file changed after rows had left, and a 403.
const CLEAN_CAUSES: [&str; 4] = [STOPPED, "Unavailable", "Aborted", "PermissionDenied"];
/// Room for a short run on a slow machine, where few queries meet many faults.
const MOST_FAILED_PERCENT: usize = 5;

/// The nodes that get new queries, as a load balancer with health checks would choose them.
/// Each has a count of the times that it left or came back, which is even while it is in.
pub struct Rotation(Vec<(Client, AtomicU32)>);

impl Rotation {
    pub fn of(clients: impl Iterator<Item = Client>) -> Self {
        Self(clients.map(|client| (client, 0.into())).collect())
    }

    pub fn set(&self, node: usize, is_in: bool) {
        self.0[node]
            .1
            .fetch_add((self.has(node) != is_in).into(), SeqCst);
    }

    pub fn has(&self, node: usize) -> bool {
        self.turns(node).is_multiple_of(2)
    }

    fn turns(&self, node: usize) -> u32 {
        self.0[node].1.load(SeqCst)
    }

    pub fn pick(&self, rng: &mut impl Rng) -> (usize, Client) {
        let node = (0..self.0.len()).filter(|&it| self.has(it)).choose(rng);
        let node = node.expect("a drill leaves one node up");
        (node, self.0[node].0.clone())
    }
}

#[derive(Default)]
pub struct Tally {
    /// The time of each query whose answer was right.
    right: Vec<Duration>,
    wrong: Vec<String>,
    hung: Vec<String>,
    /// By cause: how many, and the first message.
    failed: BTreeMap<String, (usize, String)>,
}

impl Tally {
    pub fn failures(&self) -> usize {
        self.failed.values().map(|(count, _)| count).sum()
    }

    pub fn print(&self) {
        let (wrong, hung, failed) = (self.wrong.len(), self.hung.len(), self.failures());
        let checked = self.right.len() + wrong;
        let share = 100.0 * failed as f64 / (checked + hung + failed).max(1) as f64;
        println!("{checked} answers checked: {wrong} wrong. {hung} queries hung.");
        let [median, tail, most] = [0.5, 0.99, 1.0].map(|it| quantile(self.right.clone(), it));
        println!("Query time: median {median:.0?}, 99th percentile {tail:.0?}, most {most:.1?}.");
        println!("{failed} queries failed with an error: {share:.2}% of all.");
        for (cause, (count, example)) in &self.failed {
            println!("  {count:>5} {cause}, such as: {example}");
        }
    }

    pub fn verdict(&self) -> Result<()> {
        ensure!(self.wrong.is_empty(), "wrong: {}", self.wrong.join("\n"));
        ensure!(self.hung.is_empty(), "hung: {}", self.hung.join("\n"));
        for (cause, (_, example)) in &self.failed {
            ensure!(CLEAN_CAUSES.contains(&&**cause), "{cause}: {example}");
        }
        ensure!(
            self.failures() * 100 < self.right.len() * MOST_FAILED_PERCENT,
            "too few queries were answered"
        );
        Ok(())
    }
}

struct Shared {
    lake: Arc<Lake>,
    rotation: Arc<Rotation>,
    tally: Mutex<Tally>,
    stopping: AtomicBool,
}

pub struct Load {
    shared: Arc<Shared>,
    clients: JoinSet<()>,
}

impl Load {
    pub fn start(lake: &Arc<Lake>, rotation: &Arc<Rotation>, seed: u64) -> Self {
        let shared = Arc::new(Shared {
            lake: Arc::clone(lake),
            rotation: Arc::clone(rotation),
            tally: Mutex::default(),
            stopping: false.into(),
        });
        let client = |number: u64| {
            let shared = Arc::clone(&shared);
            let mut rng = StdRng::seed_from_u64(seed ^ (number << 56));
            async move {
                while !shared.stopping.load(SeqCst) {
                    shared.ask(&mut rng).await;
                }
            }
        };
        let clients = (1..=CLIENTS).map(client).collect();
        Self { shared, clients }
    }

    pub fn checked(&self) -> usize {
        self.shared.tally.lock().right.len()
    }

    pub fn failures(&self) -> usize {
        self.shared.tally.lock().failures()
    }

    /// Whether an answer was wrong or a query hung, so that there is no point in going on.
    pub fn has_broken(&self) -> bool {
        let tally = self.shared.tally.lock();
        !tally.wrong.is_empty() || !tally.hung.is_empty()
    }

    pub async fn finish(self) -> Tally {
        self.shared.stopping.store(true, SeqCst);
        self.clients.join_all().await;
        std::mem::take(&mut self.shared.tally.lock())
    }
}

impl Shared {
    /// No query is sent twice: a failure counts, even where a client could have tried again.
    async fn ask(&self, rng: &mut StdRng) {
        let (question, (node, mut client)) = (Question::random(rng), self.rotation.pick(rng));
        client.reuses_results = rng.random_bool(0.25);
        let (sql, oldest) = (question.sql(), self.lake.in_place(question.table));
        let (start, turns) = (Instant::now(), self.rotation.turns(node));
        let outcome = tokio::time::timeout(HANG, client.run(&sql)).await;
        let time = start.elapsed();
        match outcome {
            Ok(Ok(answer)) => {
                match block_in_place(|| self.lake.check(question, &oldest, &answer)) {
                    Ok(()) => self.tally.lock().right.push(time),
                    Err(error) => {
                        let story = format!("{sql} on n{node}: {error}");
                        self.tally.lock().wrong.push(story);
                    }
                }
            }
            Ok(Err(error)) => {
                let (cause, message) = match error.downcast_ref() {
                    _ if turns % 2 == 1 || self.rotation.turns(node) != turns => {
                        (STOPPED.into(), None)
                    }
                    Some(FlightError::Tonic(status)) => (
                        format!("{:?}", status.code()),
                        Some(status.message().into()),
                    ),
                    _ => ("with no status".into(), None),
                };
                let message = message.unwrap_or_else(|| error.root_cause().to_string());
                eprintln!("    failed on n{node}, {cause}: {message}");
                self.tally
                    .lock()
                    .failed
                    .entry(cause)
                    .or_insert((0, message))
                    .0 += 1;
            }
            Err(_) => self.tally.lock().hung.push(format!("{sql} on n{node}")),
        }
    }
}
