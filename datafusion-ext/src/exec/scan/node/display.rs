//! A scan's line in `EXPLAIN`.

use std::collections::BTreeSet;
use std::fmt;

use datafusion::physical_expr_common::physical_expr::fmt_sql;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};

use super::HangarScanExec;

impl fmt::Debug for HangarScanExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for HangarScanExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn list(items: impl IntoIterator<Item = String>) -> String {
            format!("[{}]", items.into_iter().collect::<Vec<_>>().join(", "))
        }
        let spec = &self.spec;
        let name = |column: usize| spec.schema.field(column).name().clone();
        let (planned, nodes) = self.placement();
        let mut parts = vec![
            format!("table={}", spec.table),
            format!("columns={}", list(spec.output.iter().copied().map(name))),
            format!("splits={}", spec.splits.len()),
            format!("planned_splits={planned}"),
            format!("nodes={}", list(nodes)),
        ];
        if !spec.filters.is_empty() {
            parts.push(format!(
                "filters={}",
                list(
                    spec.filters
                        .iter()
                        .map(|filter| fmt_sql(filter.as_ref()).to_string())
                )
            ));
        }
        if !self.runtime_filters.is_empty() {
            let filters = self
                .runtime_filters
                .iter()
                .map(|filter| format!("{} in {}", name(filter.column), filter.source));
            parts.push(format!("runtime_filters={}", list(filters)));
        }
        parts.extend(spec.limit.map(|limit| format!("limit={limit}")));
        match format {
            DisplayFormatType::TreeRender => f.write_str(&parts.join("\n")),
            _ => write!(f, "{}: {}", self.name(), parts.join(", ")),
        }
    }
}

impl HangarScanExec {
    /// How many splits the plan has cached, and on which nodes.
    fn placement(&self) -> (usize, BTreeSet<String>) {
        let state = self.chunks.control().state();
        let (mut planned, mut nodes) = (0, BTreeSet::new());
        for split in self.spec.splits.iter() {
            let holders = split.holders(&state.plan, &self.spec.table);
            planned += usize::from(!holders.is_empty());
            nodes.extend(holders.iter().map(|holder| &holder.node));
        }
        (
            planned,
            nodes.into_iter().map(ToString::to_string).collect(),
        )
    }
}
