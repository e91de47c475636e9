//! What a scan tells the optimizer of its rows and columns.

use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, Statistics};
use datafusion::physical_plan::ExecutionPlan;

use super::HangarScanExec;
use crate::chunks::{live_rows, total_rows};
use crate::exec::scan::sample;
use crate::listing::TableVersion;

impl HangarScanExec {
    /// The statistics of one partition, or of all.
    pub(super) fn statistics_of(&self, partition: Option<usize>) -> Statistics {
        let rows = match partition {
            None => live_rows(&self.spec.splits),
            Some(partition) => self
                .pieces
                .get(partition)
                .into_iter()
                .flatten()
                .map(|piece| self.spec.splits[piece.split].live_rows_in(piece.rows.clone()))
                .fold(0, usize::saturating_add),
        };
        let columns = self
            .spec
            .output
            .iter()
            .map(|&column| self.column_statistics(column).unwrap_or_default());
        let mut statistics = Statistics {
            num_rows: Precision::Exact(rows),
            total_byte_size: Precision::Absent,
            column_statistics: columns.collect(),
        };
        statistics.calculate_total_byte_size(&self.schema());
        let returns_every_row = self.spec.filters.is_empty()
            && self.runtime_filters.is_empty()
            && self.spec.limit.is_none();
        if !returns_every_row || rows != self.table_rows() {
            statistics = statistics.to_inexact();
            let most = self
                .spec
                .limit
                .map_or(rows, |limit| limit.saturating_mul(self.pieces.len()));
            statistics.num_rows = Precision::Inexact(rows.min(most));
        }
        statistics
    }

    /// Whether cached chunks show that a column of the spec ascends through the whole table.
    pub(super) fn ascends(&self, column: usize) -> bool {
        self.in_table(column).is_some_and(|(table, column)| {
            table.bounds(column).is_some_and(|bounds| bounds.ascending)
                && table.facts(column, self.chunks.store()).ascending
        })
    }

    /// The rows of the whole table, or failing that of this scan's splits.
    pub(crate) fn table_rows(&self) -> usize {
        self.version
            .as_ref()
            .map_or_else(|| live_rows(&self.spec.splits), |table| table.rows())
    }

    /// An estimate of the distinct values that a column of the spec has in the whole table.
    pub(crate) fn distinct(&self, column: usize) -> Option<f64> {
        let (table, column) = self.in_table(column)?;
        Some(table.facts(column, self.chunks.store()).distinct)
    }

    /// An estimate of the rows that pass the filters. It reads a few blocks.
    pub(crate) fn estimate_rows(&self) -> f64 {
        let passing = sample::selectivity(
            &self.spec,
            &self.conditions,
            self.chunks.store(),
            |column| self.distinct(column),
        );
        total_rows(&self.spec.splits) as f64 * passing
    }

    /// The table, and the position there of a column of the spec.
    fn in_table(&self, column: usize) -> Option<(&TableVersion, usize)> {
        let table = self.version.as_deref()?;
        Some((
            table,
            table.position(self.spec.schema.field(column).name())?,
        ))
    }

    fn column_statistics(&self, column: usize) -> Option<ColumnStatistics> {
        let (table, column) = self.in_table(column)?;
        let whole = table.bounds(column)?.whole.clone();
        Some(if self.exact_bounds {
            whole
        } else {
            whole.to_inexact()
        })
    }
}
