//! Counts what scans read, for the layout optimizer.
//!
//! A scan only leaves a note here. Notes become counts when a report is taken.

use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::SchemaRef;
use hangar_cluster::ControlPlane;
use hangar_planner::Workload;
use parking_lot::Mutex;

use super::split::Split;

/// Notes keep their splits alive, so past this many they are counted early.
const MAX_NOTED_SPLITS: usize = 1 << 16;

#[derive(Default)]
pub(crate) struct Heat {
    notes: Mutex<Notes>,
    counted: Mutex<Workload>,
}

#[derive(Default)]
struct Notes {
    scans: Vec<(Arc<str>, SchemaRef, Arc<[Split]>)>,
    splits: usize,
}

impl Heat {
    /// Notes that a scan of `table` reads `columns` from `splits`.
    pub(crate) fn note(&self, table: &Arc<str>, columns: &SchemaRef, splits: &Arc<[Split]>) {
        if columns.fields().is_empty() || splits.is_empty() {
            return;
        }
        let mut notes = self.notes.lock();
        notes
            .scans
            .push((Arc::clone(table), Arc::clone(columns), Arc::clone(splits)));
        notes.splits += splits.len();
        if notes.splits > MAX_NOTED_SPLITS {
            drop(notes);
            self.count_notes();
        }
    }

    pub(crate) fn take(&self) -> Workload {
        self.count_notes();
        std::mem::take(&mut self.counted.lock())
    }

    fn count_notes(&self) {
        let notes = std::mem::take(&mut *self.notes.lock());
        let mut counted = self.counted.lock();
        for (table, columns, splits) in notes.scans {
            let files = splits
                .chunk_by(|a, b| Arc::ptr_eq(&a.file, &b.file))
                .map(|of_file| {
                    let read: usize = of_file.iter().map(Split::rows).sum();
                    let file = &of_file[0].file;
                    (&*file.reference.url, read as f64 / file.rows.max(1) as f64)
                });
            counted.record(
                &table,
                columns.fields().iter().map(|field| field.name()),
                files,
            );
        }
    }

    /// Sends the counts to the coordinator in batches, for as long as this is in use.
    pub(crate) fn report(
        self: &Arc<Self>,
        control: ControlPlane,
        interval: Duration,
    ) -> impl Future<Output = ()> + use<> {
        let heat = Arc::downgrade(self);
        async move {
            loop {
                tokio::time::sleep(interval).await;
                let Some(workload) = heat.upgrade().map(|heat| heat.take()) else {
                    return;
                };
                if let Err(error) = control.report_heat(workload).await {
                    tracing::debug!(%error, "a heat report was lost");
                }
            }
        }
    }
}
