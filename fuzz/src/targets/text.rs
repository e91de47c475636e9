//! Whatever dialect is detected in a CSV or JSON file, it gives the same rows however it is cut
//! into splits, and every split that was surveyed can be read.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use hangar_origin::object_store::ObjectStoreExt;
use hangar_origin::object_store::memory::InMemory;
use hangar_origin::seam::TableOptions;
use hangar_origin::{Location, Origins};
use tokio::runtime::Runtime;

use super::runtime;
use crate::Target;

const CSV: [&str; 4] = [
    "id,name,day\n1,\"a,\"\"b\"\"\nc\",2026-01-31\n007,,NA\n",
    "sep=;\r\nTitle\r\n\r\nn;at\r\n1.234,5;31.01.2026 12:00\r\n-2;\r\n",
    "1\t\"x\\\"y\"\t12:00:00\r2\tz\t23:59:59.5\r",
    "\u{feff}a, b, c\n1e3, \"é\", true\n12345678901234567890, x, FALSE\n",
];
const JSON: [&str; 2] = [
    "{\"a\":1,\"b\":{\"c\":[1.5,null]}}\n{\"a\":\"\\u00e9\\n\",\"d\":\"2026-01-31T12:00:00Z\"}\n",
    "[{\"a\":[{\"b\":true}]},\n {\"a\":[],\"c\":NaN}]\n",
];

/// The input is a byte that chooses the size of splits and whether to skip bad rows, then a file.
pub struct Files {
    format: &'static str,
    runtime: Runtime,
}

impl Files {
    pub fn new(format: &'static str) -> Self {
        let runtime = runtime();
        Self { format, runtime }
    }

    /// The rows, and how many were skipped. `None` if the file is refused.
    async fn read(
        &self,
        file: &[u8],
        split_bytes: usize,
        skips: bool,
    ) -> Option<(RecordBatch, u64)> {
        let (origins, store) = (Origins::new(), Arc::new(InMemory::new()));
        store
            .put(&"file".into(), file.to_vec().into())
            .await
            .unwrap();
        origins.register("s3://memory", store).unwrap();
        let mut options = TableOptions::default();
        options.format = Some(self.format.into());
        let malformed = if skips { "skip" } else { "error" };
        options.settings = [
            ("split_bytes", split_bytes.to_string()),
            ("malformed_rows", malformed.into()),
        ]
        .map(|(name, value)| (name.into(), value))
        .into();
        let location = Location::parse("s3://memory/file").unwrap();
        let table = origins
            .snapshot_with(&location, &options, Duration::ZERO)
            .await
            .ok()?;

        let (data, schema) = (&*table.table_files()[0].data, table.file_schema());
        let mut batches = Vec::new();
        for split in 0..data.splits() {
            let bytes = origins
                .fetch_split(data, split, schema.fields())
                .await
                .unwrap();
            batches.extend(bytes.decode(3, 0..usize::MAX).map(Result::unwrap));
        }
        let rows = concat_batches(schema, &batches).unwrap();
        assert_eq!(rows.num_rows(), data.total_rows());
        for (field, column) in schema.fields().iter().zip(rows.columns()) {
            let nulls: Option<u64> = data.statistics(field).null_count.iter().sum();
            assert!(nulls.is_none_or(|it| it == column.null_count() as u64));
        }
        Some((rows, table.skipped_rows()))
    }
}

impl Target for Files {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let files = if self.format == "csv" {
            &CSV[..]
        } else {
            &JSON
        };
        let seed = |choice: u8| {
            files
                .iter()
                .map(move |file| [&[choice], file.as_bytes()].concat())
        };
        seed(0).chain(seed(15)).collect()
    }

    fn words(&self) -> &'static str {
        "\" \"\" \\ , ; | # Total NULL -inf 1e-400 03/04/2026 +01:00 { } [ ] {} []"
    }

    fn check(&self, input: &[u8]) -> bool {
        let [choice, file @ ..] = input else {
            return false;
        };
        let read = |split_bytes| {
            self.runtime
                .block_on(self.read(file, split_bytes, choice % 2 == 1))
        };
        let serial = read(1 << 22);
        assert_eq!(read(usize::from(choice / 2) + 1), serial);
        serial.is_some()
    }
}
