//! What a query over one table asks for, in terms of that table's columns.

use std::collections::BTreeMap;

use arrow::datatypes::DataType;
use datafusion::common::metadata::FieldMetadata;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, ScalarValue, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, FetchType, LogicalPlan, SkipType, SortExpr};

use crate::base::expr::looks_beyond_values;
use crate::table::HangarTable;

/// Past this many expression nodes, a query is only ever matched as a whole.
const MAX_NODES: usize = 16_384;

/// `SELECT outputs FROM table WHERE conditions ORDER BY order LIMIT limit`.
#[derive(Default)]
pub(crate) struct Shape {
    pub(super) table: String,
    pub(super) outputs: Vec<Expr>,
    pub(super) conditions: Vec<Expr>,
    pub(super) order: Vec<SortExpr>,
    pub(super) limit: Option<usize>,
    /// Whether the scan was told that it may stop early.
    scan_stops: bool,
    nodes: usize,
}

impl Shape {
    /// The shape of an optimized plan, in which constants already have their columns' types.
    /// `None` for anything but a scan, so no entry is ever a part of a join or of an aggregate.
    pub fn of(plan: &LogicalPlan) -> Option<Self> {
        Self::build(plan).filter(|shape| !shape.scan_stops || shape.limit.is_some())
    }

    pub(super) fn bytes(&self) -> usize {
        let mut bytes = self.nodes * size_of::<Expr>();
        let order = self.order.iter().map(|key| &key.expr);
        for expr in self.outputs.iter().chain(&self.conditions).chain(order) {
            let _ = expr.apply(|expr| {
                bytes += expr.as_literal().map_or(0, |value| value.size());
                Ok(TreeNodeRecursion::Continue)
            });
        }
        bytes
    }

    fn build(plan: &LogicalPlan) -> Option<Self> {
        let mut shape;
        match plan {
            LogicalPlan::TableScan(scan) => {
                let provider = source_as_provider(&scan.source).ok()?;
                shape = Self {
                    table: provider
                        .downcast_ref::<HangarTable>()?
                        .version()
                        .key()
                        .to_owned(),
                    ..Self::default()
                };
                let fields = scan.projected_schema.fields().iter();
                shape.outputs = fields.map(|field| bare(field.name())).collect();
                shape.nodes = shape.outputs.len();
                shape.scan_stops = scan.fetch.is_some();
                for filter in &scan.filters {
                    shape.add_conditions(filter, None)?;
                }
            }
            LogicalPlan::SubqueryAlias(alias) => shape = Self::build(&alias.input)?,
            LogicalPlan::Projection(projection) => {
                shape = Self::build(&projection.input)?;
                let input = Some(&**projection.input.schema());
                let outputs = projection
                    .expr
                    .iter()
                    .map(|expr| shape.resolve(expr, input));
                shape.outputs = outputs.collect::<Option<_>>()?;
            }
            LogicalPlan::Filter(filter) => {
                shape = Self::build(&filter.input).filter(Self::is_plain)?;
                shape.add_conditions(&filter.predicate, Some(filter.input.schema()))?;
            }
            LogicalPlan::Sort(sort) => {
                shape = Self::build(&sort.input).filter(Self::is_plain)?;
                for key in &sort.expr {
                    let expr = shape.resolve(&key.expr, Some(sort.input.schema()))?;
                    shape.order.push(key.with_expr(expr));
                }
                shape.limit = sort.fetch;
            }
            LogicalPlan::Limit(limit) => {
                let (SkipType::Literal(0), FetchType::Literal(fetch)) =
                    (limit.get_skip_type().ok()?, limit.get_fetch_type().ok()?)
                else {
                    return None;
                };
                shape = Self::build(&limit.input)?;
                shape.limit = shape.limit.into_iter().chain(fetch).min();
            }
            _ => return None,
        }
        Some(shape)
    }

    /// Whether it is all the matching rows, in no order.
    fn is_plain(&self) -> bool {
        self.limit.is_none() && self.order.is_empty() && !self.scan_stops
    }

    fn add_conditions(&mut self, predicate: &Expr, input: Option<&DFSchema>) -> Option<()> {
        for condition in split_conjunction(predicate) {
            let condition = self.resolve(condition, input)?;
            if !self.conditions.contains(&condition) {
                self.conditions.push(condition);
            }
        }
        Some(())
    }

    /// Rewrites an expression over the present outputs, which `input` names, into one over the
    /// table. With no `input`, it is over the table already.
    fn resolve(&mut self, expr: &Expr, input: Option<&DFSchema>) -> Option<Expr> {
        let resolved = expr.clone().transform_up(|expr| {
            self.nodes += 1;
            let resolved = match (expr, input) {
                _ if self.nodes > MAX_NODES => return plan_err!("too large"),
                (Expr::Alias(alias), _) => *alias.expr,
                (Expr::Literal(value, metadata), _) => typed_literal(value, metadata),
                (Expr::Column(column), None) => bare(&column.name),
                (Expr::Column(column), Some(input)) => {
                    let Some(output) = self.outputs.get(input.index_of_column(&column)?) else {
                        return plan_err!("unknown column");
                    };
                    output.apply(|_| {
                        self.nodes += 1;
                        Ok(TreeNodeRecursion::Continue)
                    })?;
                    output.clone()
                }
                (
                    Expr::ScalarSubquery(_)
                    | Expr::InSubquery(_)
                    | Expr::Exists(_)
                    | Expr::SetComparison(_),
                    _,
                ) => return plan_err!("reads other rows"),
                (Expr::ScalarFunction(call), _) if looks_beyond_values(&call.func) => {
                    return plan_err!("reads a name");
                }
                (other, _) => other,
            };
            Ok(Transformed::yes(resolved))
        });
        resolved.ok().map(|resolved| resolved.data)
    }
}

/// The type of `value`, if a value of another type can equal it: the same instant
/// in another time zone does, although its hour and its date differ.
fn uncompared_type(value: &ScalarValue) -> Option<DataType> {
    use DataType::{Dictionary, FixedSizeBinary, Timestamp};
    Some(value.data_type()).filter(|it| {
        matches!(
            it,
            Timestamp(_, Some(_)) | FixedSizeBinary(_) | Dictionary(..)
        )
    })
}

/// A constant that is equal to another only if their types are too.
fn typed_literal(value: ScalarValue, mut metadata: Option<FieldMetadata>) -> Expr {
    if let Some(data_type) = uncompared_type(&value) {
        let entry = BTreeMap::from([("hangar.type".to_owned(), data_type.to_string())]);
        metadata.get_or_insert_default().extend(entry.into());
    }
    Expr::Literal(value, metadata)
}

pub(super) fn bare(name: &str) -> Expr {
    Expr::Column(Column::new_unqualified(name))
}
