//! Follows the scopes of a statement as DataFusion's planner will, and respells each name that
//! would match nothing. A name that it cannot place is left for the planner to report.

use std::collections::HashMap;

use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{DFSchema, Result, TableReference};
use datafusion::execution::SessionState;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Ident, ObjectName, PipeOperator, Query, Select, SelectItem, SetExpr, SetQuantifier,
    TableAlias, TableFactor,
};

use super::columns::{Column, Columns, Role};
use super::spelling::{Name, TableName};
use super::syntax::{self, Node, last_part};

pub(super) struct Resolver<'a> {
    pub state: &'a SessionState,
    /// Whether to give a new name to each output that would clash with an earlier one.
    pub renames_repeats: bool,
    /// Whether an outer join kept its `USING`, because a column or a subquery had no name.
    pub left_a_join: bool,
    /// The innermost is last, here and in `ctes`.
    pub scopes: Vec<Columns>,
    ctes: Vec<(String, Columns)>,
    /// An error counts only if the name turns out not to be that of a `WITH` query.
    tables: HashMap<TableReference, Result<SchemaRef>>,
}

impl<'a> Resolver<'a> {
    pub fn new(state: &'a SessionState) -> Self {
        Self {
            state,
            renames_repeats: false,
            left_a_join: false,
            scopes: Vec::new(),
            ctes: Vec::new(),
            tables: HashMap::new(),
        }
    }

    /// Looks up every table that `statement` may mean.
    pub async fn of_statement(state: &'a SessionState, statement: &mut Statement) -> Self {
        let (mut resolver, mut references) = (Self::new(state), Vec::new());
        syntax::walk_statement(statement, &mut |node| {
            if let Node::Table(name) = node {
                let name = TableName::new(name, resolver.normalizes());
                references.extend(name.and_then(|name| name.find(state)).ok());
            }
        });
        references.sort_unstable();
        references.dedup();
        for reference in references {
            if let Ok(schema) = state.schema_for_ref(reference.clone())
                && let Some(table) = schema.table(reference.table()).await.transpose()
            {
                (resolver.tables).insert(reference, table.map(|table| table.schema()));
            }
        }
        resolver
    }

    fn normalizes(&self) -> bool {
        let options = self.state.config_options();
        options.sql_parser.enable_ident_normalization
    }

    pub fn name(&self, ident: &Ident) -> Name {
        Name::new(ident, self.normalizes())
    }

    pub fn within<T>(&mut self, scope: Columns, work: impl FnOnce(&mut Self) -> T) -> T {
        self.scopes.push(scope);
        let outcome = work(self);
        self.scopes.pop();
        outcome
    }

    pub fn statement(&mut self, statement: &mut Statement) -> Result<()> {
        match statement {
            Statement::Explain(explain) => self.statement(&mut explain.statement)?,
            Statement::CopyTo(copy) => {
                // DataFusion finds no partition key in a table whose name has capitals.
                if let CopyToSource::Relation(name) = &copy.source {
                    copy.source = CopyToSource::Query(syntax::select_all(name)?);
                }
                let CopyToSource::Query(query) = &mut copy.source else {
                    return Ok(());
                };
                let columns = self.query(query)?;
                for key in &mut copy.partitioned_by {
                    if let Some(at) = columns.find(None, &Name::in_any_case(key))? {
                        key.clone_from(&columns.0[at].name);
                    }
                }
            }
            Statement::Statement(statement) => match &mut **statement {
                ast::Statement::Query(query) => drop(self.query(query)?),
                ast::Statement::ExplainTable { table_name, .. } => drop(self.table(table_name)?),
                ast::Statement::Insert(insert) => self.insert(insert)?,
                _ => {}
            },
            Statement::CreateExternalTable(_) | Statement::Reset(_) => {}
        }
        Ok(())
    }

    fn insert(&mut self, insert: &mut ast::Insert) -> Result<()> {
        if let ast::TableObject::TableName(table) = &mut insert.table {
            let columns = self.table(table)?;
            for ident in insert.columns.iter_mut().filter_map(last_part) {
                let name = self.name(ident);
                if let Some(at) = columns.find(None, &name)? {
                    name.respell(ident, &columns.0[at].name);
                }
            }
        }
        if let Some(source) = &mut insert.source {
            self.query(source)?;
        }
        Ok(())
    }

    /// Like the methods below, it returns the columns that its part of the statement puts out.
    pub fn query(&mut self, query: &mut Query) -> Result<Columns> {
        let outer_ctes = self.ctes.len();
        if let Some(with) = &mut query.with {
            for cte in &mut with.cte_tables {
                let name = self.name(&cte.alias.name).text;
                let recursive = with.recursive && cte.query.with.is_none();
                if let (true, SetExpr::SetOperation { left, .. }) =
                    (recursive, &mut *cte.query.body)
                {
                    let first = self.set_operand(left)?;
                    (self.ctes).push((name.clone(), self.aliased(first, Some(&cte.alias))));
                }
                let columns = self.query(&mut cte.query)?;
                (self.ctes).push((name, self.aliased(columns, Some(&cte.alias))));
            }
        }
        let mut columns = match &mut *query.body {
            SetExpr::Select(select) => self.select(select, &mut query.order_by, false)?,
            body => {
                let columns = self.set_operand(body)?;
                self.within(columns.clone(), |it| it.expressions(&mut query.order_by))?;
                columns
            }
        };
        self.expressions(&mut query.limit_clause)?;
        for operator in &mut query.pipe_operators {
            columns = self.pipe(columns, operator)?;
        }
        self.ctes.truncate(outer_ctes);
        Ok(columns)
    }

    fn set_operand(&mut self, operand: &mut SetExpr) -> Result<Columns> {
        match operand {
            SetExpr::Select(select) => self.select(select, &mut None, true),
            SetExpr::Query(query) => self.query(query),
            SetExpr::SetOperation {
                left,
                right,
                op,
                set_quantifier,
            } => {
                let (mut columns, right) = (self.set_operand(left)?, self.set_operand(right)?);
                if is_by_name(*set_quantifier) {
                    for column in right.0 {
                        if columns.0.iter().all(|known| known.name != column.name) {
                            columns.0.push(column);
                        }
                    }
                }
                if *op == ast::SetOperator::Union {
                    (columns.0.iter_mut()).for_each(|column| column.relation = None);
                }
                Ok(columns)
            }
            SetExpr::Values(values) => {
                self.expressions(values)?;
                let width = values.rows.first().map_or(0, |row| row.content.len());
                let column = |number| Column::new(format!("column{number}"), DataType::Null);
                Ok(Columns((1..=width).map(column).collect()))
            }
            _ => Ok(Columns(vec![Column::unknown()])),
        }
    }

    fn select(
        &mut self,
        select: &mut Select,
        order_by: &mut Option<ast::OrderBy>,
        in_set_operation: bool,
    ) -> Result<Columns> {
        let mut inputs = Columns::default();
        for tables in &mut select.from {
            let more = self.joined(&inputs, tables)?;
            inputs.0.extend(more.0);
        }
        self.within(inputs.clone(), |it| {
            it.expressions(&mut select.selection)?;
            it.expressions(&mut select.named_window)?;
            let outputs = it.select_list(&mut select.projection, order_by, in_set_operation)?;
            it.within(outputs.clone().with_role(&Role::Output), |it| {
                it.expressions(order_by)?;
                it.expressions(&mut select.distinct)?;
                // These clauses look at the inputs before the outputs.
                it.within(inputs, |it| {
                    it.expressions(&mut select.group_by)?;
                    it.expressions(&mut select.having)?;
                    it.expressions(&mut select.qualify)?;
                    it.expressions(&mut select.distribute_by)
                })
            })?;
            Ok(outputs)
        })
    }

    fn pipe(&mut self, mut inputs: Columns, operator: &mut PipeOperator) -> Result<Columns> {
        match operator {
            PipeOperator::Select { exprs } => self.pipe_items(inputs, exprs),
            PipeOperator::Extend { exprs } => {
                let more = self.pipe_items(inputs.clone(), exprs)?;
                inputs.0.extend(more.0);
                Ok(inputs)
            }
            PipeOperator::As { alias } => Ok(self.qualified(inputs, alias)),
            PipeOperator::Join(join) => self.join(&Columns::default(), inputs, join),
            PipeOperator::Union { queries, .. }
            | PipeOperator::Intersect { queries, .. }
            | PipeOperator::Except { queries, .. } => {
                (queries.iter_mut()).try_for_each(|query| self.query(query).map(drop))?;
                Ok(inputs)
            }
            other => {
                self.within(inputs.clone(), |it| it.expressions(other))?;
                Ok(inputs)
            }
        }
    }

    fn pipe_items(&mut self, inputs: Columns, items: &mut Vec<SelectItem>) -> Result<Columns> {
        self.within(inputs, |it| it.select_list(items, &mut None, false))
    }

    /// `before` is what stands to its left in the `FROM`, which a lateral one can name.
    pub fn relation(&mut self, before: &Columns, relation: &mut TableFactor) -> Result<Columns> {
        let (columns, alias) = match relation {
            TableFactor::Table {
                name,
                alias,
                args: None,
                ..
            } => (self.table(name)?, alias),
            TableFactor::Derived {
                lateral,
                subquery,
                alias,
                ..
            } => {
                let seen = if *lateral {
                    before.clone()
                } else {
                    Columns::default()
                };
                (self.within(seen, |it| it.query(subquery))?, alias)
            }
            TableFactor::NestedJoin {
                table_with_joins,
                alias,
            } => (self.joined(before, table_with_joins)?, alias),
            TableFactor::UNNEST {
                array_exprs, alias, ..
            } => {
                self.within(before.clone(), |it| it.expressions(array_exprs))?;
                (Columns(vec![Column::unknown()]), alias)
            }
            TableFactor::Table { alias, .. } | TableFactor::Function { alias, .. } => {
                (Columns(vec![Column::unknown()]), alias)
            }
            _ => return Ok(Columns(vec![Column::unknown()])),
        };
        Ok(self.aliased(columns, alias.as_ref()))
    }

    fn table(&mut self, written: &mut ObjectName) -> Result<Columns> {
        let table = TableName::new(written, self.normalizes())?;
        let is_bare = written.0.len() == 1;
        let Some(ident) = last_part(written) else {
            return Ok(Columns(vec![Column::unknown()]));
        };
        // A table that is spelled the same comes before a `WITH` query that is only alike.
        let name = match self.tables.contains_key(&table.written) {
            true => Name::exact(&table.name.text),
            false => table.name.clone(),
        };
        let ctes = self.ctes.iter().filter(|_| is_bare);
        let found = name.pick(ctes.clone().map(|(name, _)| name.as_str()))?;
        if let Some((cte, columns)) = ctes.rev().find(|(name, _)| Some(name.as_str()) == found) {
            name.respell(ident, cte);
            return Ok(columns.clone());
        }
        let reference = table.find(self.state)?;
        name.respell(ident, reference.table());
        let Some(schema) = self.tables.remove(&reference).transpose()? else {
            return Ok(Columns(vec![Column::unknown()]));
        };
        let columns = DFSchema::try_from_qualified_schema(reference.clone(), &schema)?;
        self.tables.insert(reference, Ok(schema));
        Ok(Columns::of(&columns))
    }

    fn aliased(&self, mut columns: Columns, alias: Option<&TableAlias>) -> Columns {
        let Some(alias) = alias else {
            return columns;
        };
        if !alias.columns.is_empty() {
            columns.0.resize(alias.columns.len(), Column::unknown());
        }
        for (column, new) in columns.0.iter_mut().zip(&alias.columns) {
            column.name = self.name(&new.name).text;
        }
        self.qualified(columns, &alias.name)
    }

    fn qualified(&self, columns: Columns, alias: &Ident) -> Columns {
        let relation = Some(TableReference::bare(self.name(alias).text));
        let mut qualified = Columns::default();
        for mut column in columns.with_role(&Role::Input).0 {
            if !column.name.is_empty() {
                column.name = qualified.unused(&column.name);
            }
            column.relation.clone_from(&relation);
            qualified.0.push(column);
        }
        qualified
    }
}

pub(super) fn is_by_name(quantifier: SetQuantifier) -> bool {
    matches!(
        quantifier,
        SetQuantifier::ByName | SetQuantifier::AllByName | SetQuantifier::DistinctByName
    )
}
