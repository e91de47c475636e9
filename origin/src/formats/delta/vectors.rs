//! Deletion vectors: the rows of a file that are deleted, in the log or in a file of vectors.

use std::sync::Arc;

use bytes::Bytes;
use delta_kernel::actions::deletion_vector::{DeletionVectorDescriptor, DeletionVectorStorageType};
use delta_kernel::{Engine, KernelResult};
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use tokio::sync::OnceCell;
use url::Url;
use xxhash_rust::xxh3::xxh3_128;

use super::engine::{self, ROOT};
use crate::error::{OriginError, Result};
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::mask::Mask;
use crate::stores::access::{Stores, blocking};

/// The name under which the kernel is shown a file of vectors.
const SHOWN_AS: &str = "vectors";

#[derive(Debug)]
pub(super) struct Vector {
    pub descriptor: DeletionVectorDescriptor,
    /// `None` if the vector is in the log.
    pub file: Option<Arc<VectorFile>>,
}

/// One such file holds the vectors of many data files, which share one read of it.
#[derive(Debug)]
pub(super) struct VectorFile {
    pub url: Arc<str>,
    pub bytes: OnceCell<Bytes>,
}

impl Vector {
    pub(super) fn identity(&self) -> u128 {
        let vector = &self.descriptor;
        xxh3_128(format!("{}@{:?}", vector.path_or_inline_dv, vector.offset).as_bytes())
    }

    pub(super) async fn read(&self, stores: &Stores, data: &dyn DataFile) -> Result<Mask> {
        let (mut descriptor, mut bytes) = (self.descriptor.clone(), Bytes::new());
        if let Some(file) = &self.file {
            let read = || stores.read_whole(&file.url);
            bytes = file.bytes.get_or_try_init(read).await?.clone();
            descriptor.storage_type = DeletionVectorStorageType::PersistedAbsolute;
            descriptor.path_or_inline_dv = format!("{ROOT}{SHOWN_AS}");
        }
        let (data_url, rows) = (&data.file_ref().url, data.total_rows());
        let url = self
            .file
            .as_ref()
            .map_or(data_url, |file| &file.url)
            .clone();
        blocking(data_url, move || {
            let positions = || -> KernelResult<_> {
                let store = Arc::new(InMemory::new());
                futures::executor::block_on(store.put(&SHOWN_AS.into(), bytes.into()))?;
                descriptor.read(engine::over(store).storage_handler(), &Url::parse(ROOT)?)
            };
            let positions = positions().map_err(|error| engine::failure(&url, error))?;
            let expected = descriptor.cardinality;
            let reason = match Mask::deleting(rows, positions) {
                Ok(mask) if mask.deleted() as i64 == expected => return Ok(mask),
                Ok(mask) => format!("deletes {} rows, and not {expected}", mask.deleted()),
                Err(position) => format!("deletes row {position} of a file of {rows} rows"),
            };
            Err(OriginError::invalid_log(
                &url,
                format!("a deletion vector {reason}"),
            ))
        })
        .await
    }
}
