//! Respells the columns and struct fields that an expression names.

use std::mem;

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::ExprSchemable;
use datafusion::sql::sqlparser::ast::{
    AccessExpr, Expr, ExprWithAlias, Ident, Subscript, Value, VisitMut,
};

use super::columns::{Column, Columns, Role};
use super::resolver::Resolver;
use super::spelling::Name;
use super::syntax::{self, unbracketed};

impl Resolver<'_> {
    pub fn expressions(&mut self, clause: &mut impl VisitMut) -> Result<()> {
        syntax::walk(clause, &mut |expr| self.expression(expr), &mut |_| {})
    }

    /// Returns whether it has dealt with the children of `expr` too.
    fn expression(&mut self, expr: &mut Expr) -> Result<bool> {
        let is_aggregate = syntax::is_aggregate(expr, self.state);
        match expr {
            Expr::Identifier(ident) => {
                if let Some(column) = self.path(&mut [ident])?
                    && matches!(column.role, Role::Merged(_))
                {
                    *expr = column.value();
                }
            }
            Expr::CompoundIdentifier(parts) => {
                self.path(&mut parts.iter_mut().collect::<Vec<_>>())?;
            }
            Expr::CompoundFieldAccess { root, access_chain } => self.access(root, access_chain)?,
            Expr::Subquery(subquery) | Expr::Exists { subquery, .. } => drop(self.query(subquery)?),
            Expr::InSubquery { expr, subquery, .. } => {
                self.expressions(expr)?;
                self.query(subquery)?;
            }
            Expr::Lambda(lambda) => {
                let names = lambda.params.iter().map(|it| self.name(&it.name).text);
                let scope = names.map(|name| Column::new(name, DataType::Null));
                let scope = Columns(scope.collect());
                self.within(scope, |it| it.expressions(&mut lambda.body))?;
            }
            // In `SELECT sum(Fare) AS fare ... HAVING sum(Fare) > 0`, both sums are of the input.
            Expr::Function(call) if is_aggregate => {
                let is_output = |column: &Column| column.role == Role::Output;
                let at = (self.scopes.iter()).rposition(|it| it.0.first().is_some_and(is_output));
                let outputs = at.map(|at| (at, mem::take(&mut self.scopes[at])));
                self.expressions(call)?;
                if let Some((at, outputs)) = outputs {
                    self.scopes[at] = outputs;
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Respells `table.column.field`, and returns the column with the type of the last part.
    /// Any scope that has the very same spelling comes before one that has it in another case.
    fn path(&self, parts: &mut [&mut Ident]) -> Result<Option<Column>> {
        let written: Vec<_> = parts.iter().map(|part| self.name(part)).collect();
        let exact: Vec<_> = written.iter().map(|it| Name::exact(&it.text)).collect();
        for names in [&exact, &written] {
            for scope in self.scopes.iter().rev() {
                // A catalog, a schema and a table can come before the column.
                for at in (0..names.len().min(4)).rev() {
                    let before = at.checked_sub(1);
                    let Some(found) = scope.find(before.map(|it| &names[it]), &names[at])? else {
                        continue;
                    };
                    let mut column = scope.0[found].clone();
                    if let (Some(before), Some(table)) = (before, column.table()) {
                        names[before].respell(parts[before], table);
                    }
                    names[at].respell(parts[at], &column.name);
                    for (name, part) in written.iter().zip(parts.iter_mut()).skip(at + 1) {
                        let (spelling, data_type) = field(&column.data_type, name)?;
                        name.respell(part, &spelling);
                        column.data_type = data_type;
                    }
                    return Ok(Some(column));
                }
            }
        }
        Ok(None)
    }

    /// Respells a chain such as `t.orders[1].price` or `s['userId']`.
    fn access(&mut self, root: &mut Expr, chain: &mut [AccessExpr]) -> Result<()> {
        let is_name = |step: &&AccessExpr| matches!(step, AccessExpr::Dot(Expr::Identifier(_)));
        let (mut data_type, rest) = if let Expr::Identifier(first) = root {
            let (names, rest) = chain.split_at_mut(chain.iter().take_while(is_name).count());
            let mut parts = vec![first];
            parts.extend(names.iter_mut().filter_map(|step| match step {
                AccessExpr::Dot(Expr::Identifier(ident)) => Some(ident),
                _ => None,
            }));
            let column = self.path(&mut parts)?.unwrap_or_else(Column::unknown);
            (column.data_type, rest)
        } else {
            self.expressions(root)?;
            let schema = self
                .scopes
                .last()
                .map_or_else(DFSchema::empty, Columns::schema);
            (self.describe(root, &schema).data_type, chain)
        };
        for step in rest {
            let name = match &*step {
                AccessExpr::Dot(Expr::Identifier(ident)) => Some(self.name(ident)),
                AccessExpr::Dot(Expr::Value(key))
                | AccessExpr::Subscript(Subscript::Index {
                    index: Expr::Value(key),
                }) => (key.value.clone().into_string()).map(|key| Name::in_any_case(&key)),
                _ => None,
            };
            if let Some(name) = name {
                let (spelling, inner) = field(&data_type, &name)?;
                let index = Expr::value(Value::SingleQuotedString(spelling));
                *step = AccessExpr::Subscript(Subscript::Index { index });
                data_type = inner;
                continue;
            }
            self.expressions(step)?;
            if matches!(step, AccessExpr::Subscript(Subscript::Index { .. })) {
                data_type = element(&data_type);
            }
        }
        Ok(())
    }

    /// The column that `expr` would be in a select list. `schema` is that of the innermost scope.
    pub fn describe(&self, expr: &Expr, schema: &DFSchema) -> Column {
        let expr = ExprWithAlias {
            expr: unbracketed(expr).clone(),
            alias: None,
        };
        let Ok(planned) = self.state.create_logical_expr_from_sql_expr(expr, schema) else {
            return Column::unknown();
        };
        let (relation, name) = planned.qualified_name();
        Column {
            relation,
            ..Column::new(name, planned.get_type(schema).unwrap_or(DataType::Null))
        }
    }
}

/// The spelling and type of a struct's field. The keys of a map are data, and stay as they are.
fn field(parent: &DataType, name: &Name) -> Result<(String, DataType)> {
    if let DataType::Struct(fields) = parent
        && let Some(found) = name.pick(fields.iter().map(|field| field.name().as_str()))?
        && let Some((_, field)) = fields.find(found)
    {
        return Ok((found.to_owned(), field.data_type().clone()));
    }
    Ok((name.text.clone(), element(parent)))
}

fn element(collection: &DataType) -> DataType {
    match collection {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            item.data_type().clone()
        }
        DataType::Map(entries, _) => match entries.data_type() {
            DataType::Struct(pair) if pair.len() == 2 => pair[1].data_type().clone(),
            _ => DataType::Null,
        },
        _ => DataType::Null,
    }
}
