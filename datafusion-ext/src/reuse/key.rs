//! Everything that a result depends on.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan, Volatility};
use xxhash_rust::xxh3::Xxh3Default;

use crate::base::settings::Settings;
use crate::listing::Pins;
use crate::table::HangarTable;

/// What a caller asked.
pub(crate) struct Question<'a> {
    /// Equal only for the same statement or scan.
    pub text: Arc<str>,
    pub parameters: &'a [ScalarValue],
    /// The definitions of the views that it reads.
    pub views: Vec<String>,
}

/// Two queries with equal keys have the same answer.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub(super) world: Arc<World>,
    text: Arc<str>,
    /// With their types, since values that differ only in time zone compare equal.
    parameters: Vec<(DataType, ScalarValue)>,
    views: Vec<String>,
    /// Tells apart the views that an embedding program registers, which have no text.
    plan: u128,
}

/// What a query was asked against.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct World {
    settings: Arc<str>,
    tables: Vec<TableRead>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
struct TableRead {
    name: String,
    files: u128,
    /// Set when only some splits are read.
    splits: Option<u128>,
}

/// Why a result is not kept.
type Reason = &'static str;

impl Key {
    /// `plan` must not be optimized, which would have replaced `now()` by a constant.
    pub(crate) fn of(
        question: Question,
        plan: &LogicalPlan,
        settings: &Settings,
    ) -> Result<Self, Reason> {
        let pinned = Pins::current()
            .and_then(|pins| pins.fingerprints())
            .unwrap_or_default();
        let (mut tables, mut types) = (Vec::new(), Vec::new());
        let mut outcome = Ok(());
        let walk = plan.apply_with_subqueries(|node| {
            outcome = check(node, &pinned, &mut tables, &mut types);
            Ok(match outcome {
                Ok(()) => TreeNodeRecursion::Continue,
                Err(_) => TreeNodeRecursion::Stop,
            })
        });
        outcome?;
        if walk.is_err() || tables.is_empty() {
            return Err("it reads no table");
        }
        tables.sort_unstable();
        tables.dedup();

        let typed = |value: &ScalarValue| (value.data_type(), value.clone());
        Ok(Self {
            world: Arc::new(World {
                settings: Arc::clone(settings.identity()),
                tables,
            }),
            text: question.text,
            parameters: question.parameters.iter().map(typed).collect(),
            views: question.views,
            plan: digest([(plan, types)]),
        })
    }

    pub(super) fn tables(&self) -> impl Iterator<Item = &str> {
        self.world.tables.iter().map(|table| table.name.as_str())
    }

    pub(super) fn bytes(&self) -> usize {
        let parameters = self.parameters.iter().map(|(_, value)| value.size());
        let views = self.views.iter().map(String::len);
        let tables = self
            .tables()
            .map(|name| name.len() + size_of::<TableRead>());
        size_of::<Self>() + self.text.len() + parameters.chain(views).chain(tables).sum::<usize>()
    }
}

pub(super) fn digest(items: impl IntoIterator<Item = impl Hash>) -> u128 {
    struct Digest(Xxh3Default);
    impl Hasher for Digest {
        fn write(&mut self, bytes: &[u8]) {
            self.0.update(bytes);
        }

        fn finish(&self) -> u64 {
            self.0.digest()
        }
    }
    let mut digest = Digest(Xxh3Default::new());
    items.into_iter().for_each(|item| item.hash(&mut digest));
    digest.0.digest128()
}

/// Checks that the rows of `node` may be kept, and notes the tables in it. It also notes
/// the types of its constants, which their hashes leave out.
fn check(
    node: &LogicalPlan,
    pinned: &[(String, u128)],
    tables: &mut Vec<TableRead>,
    types: &mut Vec<DataType>,
) -> Result<(), Reason> {
    match node {
        LogicalPlan::TableScan(scan) => tables.extend(table_read(scan, pinned)?),
        LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) | LogicalPlan::Extension(_) => {
            return Err("it is not a plain query");
        }
        _ => {}
    }
    let walk = node.apply_expressions(|expr| {
        expr.apply(|expr| {
            types.extend(expr.as_literal().map(ScalarValue::data_type));
            Ok(match is_immutable(expr) {
                true => TreeNodeRecursion::Continue,
                false => TreeNodeRecursion::Stop,
            })
        })
    });
    match walk {
        Ok(TreeNodeRecursion::Continue) => Ok(()),
        _ => Err("it calls a function whose value can change, such as now() or random()"),
    }
}

fn is_immutable(expr: &Expr) -> bool {
    let volatility = match expr {
        Expr::ScalarFunction(call) => call.func.signature().volatility,
        Expr::AggregateFunction(call) => call.func.signature().volatility,
        Expr::WindowFunction(call) => call.fun.signature().volatility,
        Expr::HigherOrderFunction(call) => call.func.signature().volatility,
        Expr::ScalarVariable(..) => return false,
        _ => return true,
    };
    volatility == Volatility::Immutable
}

/// `None` for the rows that a recursive query feeds back to itself.
fn table_read(scan: &TableScan, pinned: &[(String, u128)]) -> Result<Option<TableRead>, Reason> {
    const FOREIGN: Reason = "it reads something other than Hangar's tables";
    let provider = source_as_provider(&scan.source).map_err(|_| FOREIGN)?;
    if provider.is::<CteWorkTable>() {
        return Ok(None);
    }
    let table = provider.downcast_ref::<HangarTable>().ok_or(FOREIGN)?;
    if !table.snapshot().is_versioned() {
        return Err("the origin gives no version for one of its files");
    }
    let read = TableRead {
        name: table.version().key().to_owned(),
        files: table.snapshot().fingerprint(),
        splits: table.is_pinned().then(|| {
            let splits = table.splits().iter();
            digest(splits.map(|split| {
                (
                    &split.file().url,
                    &split.file().version,
                    split.row_group(),
                    split.mask_fingerprint(),
                )
            }))
        }),
    };
    // A table that a program resolved earlier, and kept, will be listed again when it is scanned.
    let is_current = pinned
        .iter()
        .any(|(name, files)| *name == read.name && *files == read.files);
    if read.splits.is_none() && !is_current {
        return Err(FOREIGN);
    }
    Ok(Some(read))
}
