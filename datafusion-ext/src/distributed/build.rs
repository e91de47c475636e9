//! Tells this build from any other whose tasks might mean something else.
//!
//! A plan carries no version, and two nodes that read one differently, or that send one key to
//! different partitions, would give a wrong answer in silence. So the sender of a task names its
//! build, and a worker of another build refuses it. The query then runs on the node that was asked.

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use datafusion::common::hash_utils::create_hashes;
use datafusion::physical_plan::repartition::REPARTITION_RANDOM_STATE;
use http::{HeaderMap, HeaderName};
use tonic::Status;

pub(super) const HEADER: HeaderName = HeaderName::from_static("hangar-task-release");

/// Nobody has to raise anything here: `build.rs` takes a digest of this crate's source, and of the
/// manifest that pins the libraries with no version to ask for.
pub(super) static THIS_BUILD: LazyLock<String> = LazyLock::new(|| {
    format!(
        "Hangar {} (source {}) on DataFusion {} and Arrow {} (hash {:016x})",
        env!("CARGO_PKG_VERSION"),
        env!("HANGAR_SOURCE_DIGEST"),
        datafusion::DATAFUSION_VERSION,
        arrow::ARROW_VERSION,
        hash_of_a_row(),
    )
});

/// How a shuffle hashes one fixed row, which depends on the processor and on further libraries.
fn hash_of_a_row() -> u64 {
    let row: [ArrayRef; 4] = [
        Arc::new(Int64Array::from(vec![-7])),
        Arc::new(Float64Array::from(vec![0.1])),
        Arc::new(StringViewArray::from(vec!["short"])),
        Arc::new(StringViewArray::from(vec!["longer than a view".repeat(20)])),
    ];
    let state = REPARTITION_RANDOM_STATE;
    create_hashes(&row, state.random_state(), &mut [0]).map_or(0, |hashes| hashes[0])
}

/// Refuses a task whose sender is another build.
pub(super) fn check(headers: &HeaderMap) -> Result<(), Status> {
    match headers.get(HEADER).filter(|sent| **sent != *THIS_BUILD) {
        Some(sent) => Err(Status::invalid_argument(format!(
            "the node runs {}, and takes no plan from {sent:?}",
            *THIS_BUILD
        ))),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_is_taken_from_this_build_only() {
        let from = |build: &str| check(&HeaderMap::from_iter([(HEADER, build.parse().unwrap())]));
        assert!(from(&THIS_BUILD).is_ok());
        assert!(from(&THIS_BUILD.replace(env!("HANGAR_SOURCE_DIGEST"), "0")).is_err());
        assert!(from("Hangar 0.1.0 on DataFusion 55.3.0").is_err());
        assert_ne!(hash_of_a_row(), 0);
    }
}
