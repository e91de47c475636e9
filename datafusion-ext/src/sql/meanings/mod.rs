//! Follows the logical types of tables' columns, such as UUID, through a plan.
//!
//! A table shows them as plain Arrow types, so this is how `COPY` knows what to annotate, and how
//! a comparison knows that it has a UUID.

mod expressions;
mod uuids;

use arrow::datatypes::DataType;
use datafusion::common::{Column, DFSchemaRef};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::{DefaultTableSource, TableProvider};
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, TableScan, Unnest};
use hangar_origin::Meaning;
use recursive::recursive;

pub(crate) use self::uuids::install;
pub(super) use self::uuids::respell_filter;
use crate::table::HangarTable;

/// The columns that the expressions of one node can name.
#[derive(Default)]
struct Scope(Vec<(DFSchemaRef, Vec<Meaning>)>);

impl Scope {
    fn of(node: &LogicalPlan) -> Self {
        let inputs = node.inputs().into_iter();
        Self(
            inputs
                .map(|it| (it.schema().clone(), of_plan(it)))
                .collect(),
        )
    }

    fn column(&self, column: &Column) -> Option<&Meaning> {
        let mut inputs = self.0.iter().rev();
        inputs.find_map(|(schema, meanings)| meanings.get(schema.maybe_index_of_column(column)?))
    }

    /// The columns of the inputs, one after another.
    fn all(&self) -> impl Iterator<Item = Meaning> {
        self.0.iter().flat_map(|(_, meanings)| meanings).cloned()
    }
}

pub(super) fn table_of(scan: &TableScan) -> Option<&HangarTable> {
    provider_of(scan)
}

fn provider_of<T: TableProvider>(scan: &TableScan) -> Option<&T> {
    let source = scan.source.downcast_ref::<DefaultTableSource>()?;
    source.table_provider.downcast_ref()
}

/// One for each column of `plan`. What cannot be followed is plain.
#[recursive]
pub(super) fn of_plan(plan: &LogicalPlan) -> Vec<Meaning> {
    use LogicalPlan::*;
    let (scope, schema) = (Scope::of(plan), plan.schema());
    let each = |exprs: &[Expr]| {
        exprs
            .iter()
            .map(|it| scope.expression(it))
            .collect::<Vec<_>>()
    };
    let mut meanings = match plan {
        // The rows of a recursive query are those of its two terms.
        TableScan(scan) if provider_of::<CteWorkTable>(scan).is_some() => {
            vec![Meaning::Open; schema.fields().len()]
        }
        TableScan(scan) => table_of(scan).map_or_else(Vec::new, |table| {
            let names = schema.fields().iter().map(|field| field.name());
            names
                .map(|name| table.snapshot().meaning(name).clone())
                .collect()
        }),
        Projection(projection) => each(&projection.expr),
        Distinct(self::Distinct::On(distinct)) => each(&distinct.select_expr),
        Filter(_) | Sort(_) | Limit(_) | Distinct(_) | SubqueryAlias(_) | Subquery(_)
        | Repartition(_) => scope.all().collect(),
        Window(window) => scope.all().chain(each(&window.window_expr)).collect(),
        Aggregate(aggregate) => {
            let keys = aggregate.group_expr.iter().flat_map(|key| match key {
                Expr::GroupingSet(sets) => sets.distinct_expr(),
                key => vec![key],
            });
            let mut meanings: Vec<_> = keys.map(|key| scope.expression(key)).collect();
            // Grouping sets have a hidden column after the keys.
            let before = schema
                .fields()
                .len()
                .saturating_sub(aggregate.aggr_expr.len());
            meanings.resize(before, Meaning::Plain);
            [meanings, each(&aggregate.aggr_expr)].concat()
        }
        Join(_) => {
            let meaning = |column| scope.column(column).cloned().unwrap_or(Meaning::Plain);
            schema.columns().iter().map(meaning).collect()
        }
        Union(_) | RecursiveQuery(_) => {
            merge_rows(scope.0.iter().map(|(_, meanings)| meanings.clone()))
        }
        Values(values) => merge_rows(values.values.iter().map(|row| each(row))),
        Unnest(unnest) => unnested(unnest, &scope.all().collect::<Vec<_>>()),
        _ => Vec::new(),
    };
    meanings.resize(schema.fields().len(), Meaning::Plain);
    meanings
}

fn merge_rows(rows: impl Iterator<Item = Vec<Meaning>>) -> Vec<Meaning> {
    let merged = rows.reduce(|mut all, row| {
        (all.iter_mut().zip(&row)).for_each(|(all, one)| all.merge(one));
        all
    });
    merged.unwrap_or_default()
}

fn unnested(unnest: &Unnest, input: &[Meaning]) -> Vec<Meaning> {
    let mut meanings = Vec::new();
    for (index, (field, meaning)) in unnest.input.schema().fields().iter().zip(input).enumerate() {
        let lists = unnest.list_type_columns.iter().filter(|it| it.0 == index);
        let items = |depth| (0..depth).fold(meaning, |list, _| list.part(Meaning::ITEM));
        let mut outputs: Vec<_> = lists.map(|(_, list)| items(list.depth)).collect();
        match field.data_type() {
            DataType::Struct(fields) if unnest.struct_type_columns.contains(&index) => {
                outputs.extend(fields.iter().map(|field| meaning.part(field.name())));
            }
            _ if outputs.is_empty() => outputs.push(meaning),
            _ => {}
        }
        meanings.extend(outputs.into_iter().cloned());
    }
    meanings
}
