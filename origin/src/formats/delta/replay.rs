//! The kernel's view of one version of a table: its metadata, and a row for each live file.

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use delta_kernel::engine::arrow_data::{ArrowEngineData, EngineDataArrowExt};
use delta_kernel::history_manager::{HistoryCommitType, latest_version_as_of};
use delta_kernel::scan::ScanMetadata;
use delta_kernel::{Engine, EngineData, KernelError, KernelResult, Snapshot, SnapshotRef};

use super::engine::ROOT;
use crate::formats::seam::format::AsOf;

/// The kernel may know more, but it leaves a part of most features to its caller.
const READER_FEATURES: [&str; 11] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantShredding",
    "variantShredding-preview",
    "variantType",
    "variantType-preview",
];
/// Keeps the offsets of a batch's statistics within 32 bits.
const FILES_PER_BATCH: usize = 4096;

#[derive(Clone)]
pub(super) struct Replayed {
    pub snapshot: SnapshotRef,
    /// In the kernel's `scan_row_schema`.
    pub files: Vec<RecordBatch>,
}

impl Replayed {
    /// With a `base`, only the commits after it are read.
    pub(super) fn new(
        engine: &dyn Engine,
        base: Option<Self>,
        as_of: Option<AsOf>,
    ) -> KernelResult<Self> {
        let snapshot = match (&base, as_of) {
            (Some(base), _) => Snapshot::builder_from(base.snapshot.clone()).build(engine)?,
            (None, None) => Snapshot::builder_for(ROOT).build(engine)?,
            (None, Some(as_of)) => at(engine, as_of)?,
        };
        let features = snapshot.table_configuration().protocol().reader_features();
        let mut features = features.unwrap_or_default().iter().map(ToString::to_string);
        if let Some(unknown) = features.find(|it| !READER_FEATURES.contains(&it.as_str())) {
            return Err(KernelError::unsupported(format!(
                "the reader feature '{unknown}'"
            )));
        }
        let scan = (snapshot.clone().scan_builder().without_row_transforms()).build()?;
        let files = match base {
            None => collect(scan.scan_metadata(engine)?)?,
            Some(base) => {
                let version = base.version();
                let known = (base.files.into_iter())
                    .map(|batch| Box::new(ArrowEngineData::new(batch)) as Box<dyn EngineData>);
                collect(scan.scan_metadata_from(engine, version, known, None)?)?
            }
        };
        Ok(Self { snapshot, files })
    }

    pub(super) fn version(&self) -> u64 {
        self.snapshot.version()
    }
}

fn at(engine: &dyn Engine, as_of: AsOf) -> KernelResult<SnapshotRef> {
    let version = match as_of {
        AsOf::Version(version) => version,
        AsOf::Timestamp(micros) => {
            let latest = Snapshot::builder_for(ROOT).build(engine)?;
            let (millis, whole) = (micros.div_euclid(1000), HistoryCommitType::Recreatable);
            latest_version_as_of(&latest, engine, millis, whole)?.version as i64
        }
    };
    let build = || {
        let version = u64::try_from(version).map_err(|_| KernelError::generic("it is negative"))?;
        Snapshot::builder_for(ROOT)
            .at_version(version)
            .build(engine)
    };
    build().map_err(|error| match error {
        unsupported @ KernelError::Unsupported(_) => unsupported,
        other => KernelError::generic(format!("version {version} cannot be read: {other}")),
    })
}

/// Joins the small batches, of which the kernel makes one for each commit.
fn collect(
    parts: impl Iterator<Item = KernelResult<ScanMetadata>>,
) -> KernelResult<Vec<RecordBatch>> {
    let (mut groups, mut rows) = (Vec::<Vec<RecordBatch>>::new(), 0);
    for part in parts {
        let batch = part?
            .scan_files
            .apply_selection_vector()
            .try_into_record_batch()?;
        rows += batch.num_rows();
        match groups.last_mut() {
            Some(group) if rows <= FILES_PER_BATCH && group[0].schema() == batch.schema() => {
                group.push(batch)
            }
            _ => {
                rows = batch.num_rows();
                groups.push(vec![batch]);
            }
        }
    }
    let join = |group: &Vec<RecordBatch>| Ok(concat_batches(group[0].schema_ref(), group)?);
    groups.iter().map(join).collect()
}
