//! Finds the columns of a select list, and names anew those that DataFusion would refuse as repeats.

use std::mem;

use datafusion::common::{DFSchema, Result};
use datafusion::sql::sqlparser::ast::{
    ExcludeSelectItem, Expr, Ident, OrderBy, OrderByKind, Select, SelectItem,
    SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use super::columns::{Column, Columns, Role};
use super::labels;
use super::resolver::Resolver;
use super::spelling::Name;
use super::syntax::{aliased, last_part, unbracketed};

/// Whether it has `* REPLACE`, which DataFusion ignores if the name is in another case.
pub(super) fn replaces(select: &Select) -> bool {
    select.projection.iter().any(|item| match item {
        SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) => {
            options.opt_replace.is_some()
        }
        _ => false,
    })
}

/// The outputs of one item of a select list.
struct Outputs {
    each: Vec<(Expr, Column)>,
    /// Whether the item must give way to one item for each output.
    rewritten: bool,
}

impl Resolver<'_> {
    /// The innermost scope is the input. A set operation matches columns by their bare names, so
    /// there even `a.id` and `b.id` clash.
    pub fn select_list(
        &mut self,
        items: &mut Vec<SelectItem>,
        order_by: &mut Option<OrderBy>,
        in_set_operation: bool,
    ) -> Result<Columns> {
        let inputs = self.scopes.last().cloned().unwrap_or_default();
        let (schema, mut columns) = (inputs.schema(), Columns::default());
        for mut item in mem::take(items) {
            let Outputs {
                each,
                mut rewritten,
            } = self.item(&mut item, &inputs, &schema)?;
            let mut written_out = Vec::new();
            for (expr, mut column) in each {
                let clashes = |earlier: &Column| {
                    earlier.name == column.name
                        && (in_set_operation
                            || earlier.relation == column.relation
                            || earlier.relation.is_none()
                            || column.relation.is_none())
                };
                if self.renames_repeats && !column.name.is_empty() && columns.0.iter().any(clashes)
                {
                    let name = columns.unused(&column.name);
                    if matches!(item, SelectItem::ExprWithAlias { .. }) {
                        self.follow_alias(order_by, &column.name, &name);
                    }
                    (column.relation, column.name, rewritten) = (None, name, true);
                }
                written_out.push((!column.name.is_empty()).then(|| aliased(expr, &column.name)));
                columns.0.push(column);
            }
            match written_out.into_iter().collect::<Option<Vec<_>>>() {
                Some(written_out) if rewritten => items.extend(written_out),
                _ => items.push(item),
            }
        }
        Ok(columns.with_role(&Role::Input))
    }

    /// In `SELECT *, -a AS a ... ORDER BY a`, the order is that of the alias.
    fn follow_alias(&self, order_by: &mut Option<OrderBy>, old: &str, new: &str) {
        if let Some(OrderByKind::Expressions(keys)) = order_by.as_mut().map(|it| &mut it.kind) {
            for key in keys {
                if let Expr::Identifier(ident) = &mut key.expr
                    && self.name(ident).text == old
                {
                    self.name(ident).respell(ident, new);
                }
            }
        }
    }

    fn item(
        &mut self,
        item: &mut SelectItem,
        inputs: &Columns,
        schema: &DFSchema,
    ) -> Result<Outputs> {
        let (expr, mut alias) = match item {
            SelectItem::UnnamedExpr(expr) => (expr, None),
            SelectItem::ExprWithAlias { expr, alias } => (expr, Some(self.name(alias).text)),
            SelectItem::Wildcard(options) => {
                let seen = inputs.0.iter().filter(|it| it.role != Role::Hidden);
                let mut outputs =
                    self.wildcard(Columns(seen.cloned().collect()), options, schema)?;
                outputs.rewritten = inputs.0.iter().any(|it| it.role != Role::Input);
                return Ok(outputs);
            }
            SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(name),
                options,
            ) => {
                let mut seen = Columns::default();
                if let Some(ident) = last_part(name)
                    && let Some(table) = inputs.find_table(&self.name(ident))?
                {
                    self.name(ident).respell(ident, table);
                    (seen.0).extend(
                        inputs
                            .0
                            .iter()
                            .filter(|it| it.table() == Some(table))
                            .cloned(),
                    );
                }
                return self.wildcard(seen.with_role(&Role::Input), options, schema);
            }
            _ => return self.wildcard(Columns::default(), &mut Default::default(), schema),
        };
        let bare_name = match unbracketed(expr) {
            Expr::Identifier(ident) => Some(self.name(ident)),
            _ => None,
        };
        self.expressions(expr)?;
        // The key of a `USING` has become its value, and keeps its name.
        let mut rewritten = false;
        if let (None, Some(name)) = (&alias, bare_name)
            && !matches!(unbracketed(expr), Expr::Identifier(_))
            && let Some(at) = inputs.find(None, &name)?
        {
            (alias, rewritten) = (Some(inputs.0[at].name.clone()), true);
        }
        let mut column = self.describe(expr, schema);
        if self.renames_repeats && alias.is_none() && column.name.is_empty() {
            (alias, rewritten) = (Some(labels::text(expr)), true);
        }
        if let Some(alias) = alias {
            rename(&mut column, alias);
        }
        let each = vec![(expr.clone(), column)];
        Ok(Outputs { each, rewritten })
    }

    fn wildcard(
        &mut self,
        seen: Columns,
        options: &mut WildcardAdditionalOptions,
        schema: &DFSchema,
    ) -> Result<Outputs> {
        // DataFusion takes the names in these options as they are typed.
        let find = |ident: &mut Ident| -> Result<Option<usize>> {
            let name = Name::new(ident, false);
            let found = seen.find(None, &name)?;
            Ok(found.inspect(|&at| name.respell(ident, &seen.0[at].name)))
        };
        let output = |column: &Column| match &column.role {
            Role::Merged(value) => {
                let mut merged = self.describe(value, schema);
                rename(&mut merged, column.name.clone());
                Some((column.value(), merged))
            }
            _ => Some((column.value(), column.clone())),
        };
        let mut each: Vec<_> = seen.0.iter().map(output).collect();
        for item in options.opt_replace.iter_mut().flat_map(|it| &mut it.items) {
            self.expressions(&mut item.expr)?;
            if let Some(at) = find(&mut item.column_name)? {
                let data_type = self.describe(&item.expr, schema).data_type;
                each[at] = Some((item.expr.clone(), Column::new(&seen.0[at].name, data_type)));
            }
        }
        let mut left_out: Vec<&mut Ident> = match &mut options.opt_exclude {
            Some(ExcludeSelectItem::Single(name)) => last_part(name).into_iter().collect(),
            Some(ExcludeSelectItem::Multiple(all)) => {
                all.iter_mut().filter_map(last_part).collect()
            }
            None => Vec::new(),
        };
        if let Some(except) = &mut options.opt_except {
            left_out.push(&mut except.first_element);
            left_out.extend(&mut except.additional_elements);
        }
        let mut is_understood = options.opt_ilike.is_none() && options.opt_rename.is_none();
        for ident in left_out {
            match find(ident)? {
                Some(at) => each[at] = None,
                None => is_understood = false,
            }
        }
        let mut each: Vec<_> = each.into_iter().flatten().collect();
        if !is_understood || each.is_empty() {
            each.push((Column::unknown().value(), Column::unknown()));
        }
        let rewritten = false;
        Ok(Outputs { each, rewritten })
    }
}

/// DataFusion drops an alias that changes nothing, so such a column keeps its table.
fn rename(column: &mut Column, alias: String) {
    if column.name != alias {
        (column.relation, column.name) = (None, alias);
    }
}
