//! The logical type of an expression, which it has if it only passes on values that have it.

use datafusion::logical_expr::{Cast, Expr, TryCast};
use hangar_origin::Meaning;
use recursive::recursive;

use super::{Scope, of_plan};
use crate::mends::logical_types::casts::{CAST_JSON, CAST_UUID, TRY_CAST_JSON, TRY_CAST_UUID};
use crate::mends::logical_types::json::EXTRACT;

impl Scope {
    #[recursive]
    pub(super) fn expression(&self, expr: &Expr) -> Meaning {
        match expr {
            Expr::Column(column) | Expr::OuterReferenceColumn(_, column) => {
                self.column(column).cloned().unwrap_or(Meaning::Plain)
            }
            Expr::Alias(alias) => self.expression(&alias.expr),
            Expr::Literal(value, _) if value.is_null() => Meaning::Open,
            Expr::Cast(Cast { expr, .. }) | Expr::TryCast(TryCast { expr, .. }) => match &**expr {
                Expr::Literal(..) => self.expression(expr),
                _ => Meaning::Plain,
            },
            Expr::Case(case) => {
                let results = case.when_then_expr.iter().map(|(_, then)| then);
                self.one_of(results.chain(&case.else_expr).map(|it| &**it))
            }
            Expr::ScalarSubquery(it) => of_plan(&it.subquery).pop().unwrap_or(Meaning::Plain),
            Expr::ScalarFunction(call) => self.call(call.name(), &call.args),
            Expr::AggregateFunction(call) => self.call(call.func.name(), &call.params.args),
            Expr::WindowFunction(call) => self.call(call.fun.name(), &call.params.args),
            _ => Meaning::Plain,
        }
    }

    fn one_of<'a>(&self, choices: impl IntoIterator<Item = &'a Expr>) -> Meaning {
        let mut meaning = Meaning::Open;
        for choice in choices {
            meaning.merge(&self.expression(choice));
        }
        meaning
    }

    fn call(&self, function: &str, arguments: &[Expr]) -> Meaning {
        let first = || self.one_of(arguments.first());
        let list_of = |item| Meaning::nested([(Meaning::ITEM, item)]);
        let in_entries = |step| first().part(Meaning::ITEM).part(step).clone();
        match function {
            CAST_UUID | TRY_CAST_UUID => Meaning::Uuid,
            CAST_JSON | TRY_CAST_JSON | EXTRACT => Meaning::Json,
            "coalesce" | "nvl" | "greatest" | "least" | "array_concat" => self.one_of(arguments),
            "lag" | "lead" => self.one_of(arguments.iter().step_by(2)),
            "min" | "max" | "any_value" | "first_value" | "last_value" | "nth_value"
            | "arg_min" | "arg_max" | "nullif" | "array_slice" | "array_sort"
            | "array_distinct" | "array_reverse" => first(),
            "array_agg" | "make_array" => list_of(self.one_of(arguments)),
            "array_element" | "array_min" | "array_max" => first().part(Meaning::ITEM).clone(),
            "map_keys" => list_of(in_entries("key")),
            "map_values" | "map_extract" => list_of(in_entries("value")),
            "get_field" => arguments.iter().skip(1).fold(first(), |outer, name| {
                match outer.part(Meaning::ITEM) {
                    entries @ Meaning::Nested(_) => entries.part("value").clone(),
                    _ => outer.part(text(name)).clone(),
                }
            }),
            "named_struct" => {
                let fields = arguments.as_chunks().0.iter();
                Meaning::nested(fields.map(|[name, value]| (text(name), self.expression(value))))
            }
            _ => Meaning::Plain,
        }
    }
}

fn text(constant: &Expr) -> &str {
    let text = constant.as_literal().and_then(|it| it.try_as_str());
    text.flatten().unwrap_or_default()
}
