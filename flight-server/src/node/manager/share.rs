//! One table's part of this node's plan: which splits are built, and which is next. No I/O.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::TableBuild;
use hangar_planner::Assignment;
use tokio::task::{AbortHandle, Id};
use tokio::time::Instant;

/// After so many failures in a row the origin is taken to be down, and the rest wait for a retry.
const FAILURES_IN_A_ROW: u32 = 8;
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(30);
const MAX_ERROR_CHARS: usize = 1_000;

/// About what a segment spends on each chunk, beside the names of its table and file.
const RECORD_BYTES: u64 = 128;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct SplitId {
    file: Arc<str>,
    version: Arc<str>,
    row_group: u32,
}

impl SplitId {
    pub fn of(assignment: &Assignment) -> Self {
        Self {
            file: assignment.file.clone(),
            version: assignment.file_version.clone(),
            row_group: assignment.row_group,
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Held {
    pub chunks: u64,
    pub bytes: u64,
}

/// How a build ended.
pub(super) enum Outcome {
    Built(Held),
    /// With the bytes that planned chunks could still have taken.
    Unfit(Held, String, u64),
    Failed(String),
    /// The file is no longer the version that the plan names.
    Outdated,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Pending,
    Built,
    Unfit { room: u64 },
    Failed,
    Outdated,
}

struct Slot {
    assignment: Assignment,
    held: Held,
    /// A retry leaves this as it was, so that a failing node does not flap between statuses.
    stage: Stage,
    attempts: u32,
    task: Option<BuildTask>,
}

/// A split that leaves the share takes its build with it.
struct BuildTask(AbortHandle);

impl Drop for BuildTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}

#[derive(Default)]
pub(super) struct Share {
    slots: BTreeMap<SplitId, Slot>,
    queue: VecDeque<SplitId>,
    running: usize,
    failures_in_a_row: u32,
    failure: Option<String>,
    refusal: Option<String>,
    retry_at: Option<Instant>,
    backoff: Duration,
}

impl Share {
    /// Takes on a new list of splits. Only those that are not held whole are queued, and builds
    /// under way go on. With `afresh`, earlier setbacks are forgotten.
    pub fn assign<'a>(
        &mut self,
        assignments: impl IntoIterator<Item = &'a Assignment>,
        held: &HashMap<SplitId, Held>,
        afresh: bool,
    ) {
        let mut old = std::mem::take(&mut self.slots);
        for assignment in assignments {
            let id = SplitId::of(assignment);
            let held = held.get(&id).copied().unwrap_or_default();
            let same = |slot: &Slot| slot.assignment.columns == assignment.columns;
            let (stage, attempts, task) = match old.remove(&id).filter(same) {
                Some(slot) => (slot.stage, slot.attempts, slot.task),
                None => (Stage::Pending, 0, None),
            };
            let stage = match stage {
                _ if held.chunks >= assignment.columns.len() as u64 => Stage::Built,
                _ if afresh => Stage::Pending,
                Stage::Built => Stage::Pending,
                setback => setback,
            };
            let assignment = assignment.clone();
            self.slots.insert(
                id,
                Slot {
                    assignment,
                    held,
                    stage,
                    attempts,
                    task,
                },
            );
        }
        if afresh {
            (self.failures_in_a_row, self.backoff) = (0, Duration::ZERO);
        }
        self.running = self.slots.values().filter(|it| it.task.is_some()).count();
        self.requeue(|stage| stage == Stage::Pending);
        self.plan_retry();
    }

    /// The least tried go first, so that a few hopeless splits cannot keep the rest waiting.
    fn requeue(&mut self, wanted: impl Fn(Stage) -> bool) {
        let idle = self.slots.iter().filter(|(_, slot)| slot.task.is_none());
        let mut due: Vec<_> = idle.filter(|(_, slot)| wanted(slot.stage)).collect();
        due.sort_by_key(|(_, slot)| slot.attempts);
        self.queue = due.into_iter().map(|(id, _)| id.clone()).collect();
    }

    pub fn queued(&self) -> impl Iterator<Item = &Assignment> {
        let slots = self.queue.iter().filter_map(|id| self.slots.get(id));
        slots.map(|slot| &slot.assignment)
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.running == 0
    }

    /// Hands the next split to `spawn`, if there is one.
    pub fn start_next(&mut self, spawn: impl FnOnce(&Assignment) -> AbortHandle) {
        let Some(slot) = self
            .queue
            .pop_front()
            .and_then(|id| self.slots.get_mut(&id))
        else {
            return;
        };
        slot.task = Some(BuildTask(spawn(&slot.assignment)));
        self.running += 1;
    }

    pub fn finish(&mut self, id: &SplitId, task: Id, outcome: Outcome) {
        let Some(slot) = self.slots.get_mut(id) else {
            return;
        };
        if slot
            .task
            .take_if(|running| running.0.id() == task)
            .is_none()
        {
            return;
        }
        self.running -= 1;
        slot.attempts = slot.attempts.saturating_add(1);
        match outcome {
            Outcome::Built(held) => {
                (slot.stage, slot.held) = (Stage::Built, held);
                self.failures_in_a_row = 0;
            }
            Outcome::Unfit(held, why, room) => {
                (slot.stage, slot.held) = (Stage::Unfit { room }, held);
                self.refusal = Some(why);
            }
            Outcome::Outdated => slot.stage = Stage::Outdated,
            Outcome::Failed(why) => {
                slot.stage = Stage::Failed;
                self.failures_in_a_row += 1;
                if self.failures_in_a_row >= FAILURES_IN_A_ROW {
                    return self.fail_queued(why);
                }
                self.failure = Some(why);
            }
        }
        self.plan_retry();
    }

    pub fn fail_queued(&mut self, why: String) {
        for id in self.queue.drain(..) {
            if let Some(slot) = self.slots.get_mut(&id) {
                slot.stage = Stage::Failed;
            }
        }
        self.failure = Some(why);
        self.plan_retry();
    }

    fn plan_retry(&mut self) {
        if !self.is_idle() {
            self.retry_at = None;
        } else if self.slots.values().all(|slot| slot.stage == Stage::Built) {
            (self.retry_at, self.backoff) = (None, Duration::ZERO);
        } else if self.retry_at.is_none() {
            self.backoff = (self.backoff * 2).clamp(FIRST_RETRY, LAST_RETRY);
            self.retry_at = Some(Instant::now() + self.backoff);
        }
    }

    /// When it is time, queues the splits that could not be read, and those that had less `room` than now.
    pub fn retry(&mut self, now: Instant, room: u64) {
        if self.retry_at.take_if(|at| *at <= now).is_some() {
            self.failures_in_a_row = 0;
            self.requeue(|stage| match stage {
                Stage::Unfit { room: then } => room > then,
                other => matches!(other, Stage::Failed | Stage::Outdated),
            });
            self.plan_retry();
        }
    }

    pub fn progress(&self) -> TableBuild {
        let mut build = TableBuild::default();
        for slot in self.slots.values() {
            build.splits += 1;
            build.chunks += slot.held.chunks;
            build.bytes += slot.held.bytes;
            match slot.stage {
                Stage::Pending => {}
                Stage::Built => build.built += 1,
                Stage::Unfit { .. } => build.unfit += 1,
                Stage::Failed => build.failed += 1,
                Stage::Outdated => build.outdated += 1,
            }
        }
        let failure = self.failure.as_ref().filter(|_| build.failed > 0);
        let error = failure.or(self.refusal.as_ref().filter(|_| build.unfit > 0));
        build.error = error.map(|error| error.chars().take(MAX_ERROR_CHARS).collect());
        build
    }

    /// The built splits, with what they take of the budget. For tiny chunks that is mostly the
    /// segments' records of their keys.
    pub fn measured(&self) -> impl Iterator<Item = Assignment> {
        let built = self
            .slots
            .values()
            .filter(|slot| slot.stage == Stage::Built);
        built.map(
            |Slot {
                 assignment, held, ..
             }| {
                let names = [
                    &assignment.table,
                    &assignment.file,
                    &assignment.file_version,
                ];
                let record = RECORD_BYTES + names.iter().map(|name| name.len() as u64).sum::<u64>();
                Assignment {
                    bytes: held.bytes + held.chunks * record,
                    heat: 0.0,
                    ..assignment.clone()
                }
            },
        )
    }
}
