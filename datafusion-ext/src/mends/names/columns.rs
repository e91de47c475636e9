//! The columns that a clause can name.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, Result, TableReference};
use datafusion::sql::sqlparser::ast::Expr;

use super::spelling::Name;
use super::syntax::quoted;

#[derive(Clone)]
pub(super) struct Column {
    pub relation: Option<TableReference>,
    /// Empty if only DataFusion's planner can tell.
    pub name: String,
    /// `Null` if only DataFusion's planner can tell.
    pub data_type: DataType,
    pub role: Role,
}

/// What a column means to `*`, and to a name with no table before it.
#[derive(Clone, PartialEq)]
pub(super) enum Role {
    Input,
    /// It is in the select list, where only some clauses look.
    Output,
    /// It stands for both sides of a `USING`, and has this value.
    Merged(Box<Expr>),
    /// It is the other side of a `USING`.
    Hidden,
}

impl Column {
    pub fn new(name: impl Into<String>, data_type: DataType) -> Self {
        Self {
            relation: None,
            name: name.into(),
            data_type,
            role: Role::Input,
        }
    }

    pub fn unknown() -> Self {
        Self::new("", DataType::Null)
    }

    pub fn table(&self) -> Option<&str> {
        self.relation.as_ref().map(TableReference::table)
    }

    pub fn reference(&self) -> Expr {
        let Some(relation) = &self.relation else {
            return Expr::Identifier(quoted(&self.name));
        };
        let parts = relation.to_vec().into_iter().chain([self.name.clone()]);
        Expr::CompoundIdentifier(parts.map(|part| quoted(&part)).collect())
    }

    /// What its bare name gives.
    pub fn value(&self) -> Expr {
        match &self.role {
            Role::Merged(value) => (**value).clone(),
            _ => self.reference(),
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Columns(pub Vec<Column>);

impl Columns {
    pub fn of(schema: &DFSchema) -> Self {
        let columns = schema.iter().map(|(relation, field)| Column {
            relation: relation.cloned(),
            ..Column::new(field.name(), field.data_type().clone())
        });
        Self(columns.collect())
    }

    pub fn schema(&self) -> DFSchema {
        let known = self.0.iter().filter(|column| !column.name.is_empty());
        let fields = known.map(|column| {
            let field = Field::new(&column.name, column.data_type.clone(), true);
            (column.relation.clone(), Arc::new(field))
        });
        DFSchema::new_with_metadata(fields.collect(), HashMap::new())
            .unwrap_or_else(|_| DFSchema::empty())
    }

    pub fn with_role(mut self, role: &Role) -> Self {
        for column in &mut self.0 {
            column.role = role.clone();
        }
        self
    }

    pub fn find_table(&self, table: &Name) -> Result<Option<&str>> {
        table.pick(self.0.iter().filter_map(Column::table))
    }

    /// The position of `table.name`, or of a bare `name`.
    pub fn find(&self, table: Option<&Name>, name: &Name) -> Result<Option<usize>> {
        let table = match table.map(|table| self.find_table(table)).transpose()? {
            Some(None) => return Ok(None),
            found => found.flatten(),
        };
        let is_seen = |column: &Column| match table {
            Some(_) => column.table() == table && column.role != Role::Output,
            None => column.role != Role::Hidden,
        };
        let seen = self.0.iter().filter(|column| is_seen(column));
        let found = name.pick(seen.map(|column| column.name.as_str()))?;
        let is_found = |column: &Column| is_seen(column) && Some(column.name.as_str()) == found;
        // Two outputs of one name, such as both keys of a `USING`, leave it to the inputs.
        let outputs = self.0.iter().filter(|it| it.role == Role::Output);
        let is_repeated = outputs.filter(|it| is_found(it)).count() > 1;
        Ok(self.0.iter().position(is_found).filter(|_| !is_repeated))
    }

    /// `name`, or the first of `name:1`, `name:2` and so on that is free. DataFusion numbers the
    /// repeated columns of a subquery in the same way.
    pub fn unused(&self, name: &str) -> String {
        let related = self.0.iter().map(|column| column.name.as_str());
        let taken: HashSet<_> = related.filter(|it| it.starts_with(name)).collect();
        let (mut free, mut number) = (name.to_owned(), 0);
        while taken.contains(free.as_str()) {
            number += 1;
            free = format!("{name}:{number}");
        }
        free
    }
}
