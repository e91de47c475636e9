//! The types of a statement's parameters, where DataFusion infers none or an impossible one.
//!
//! DataFusion gives a parameter the type of the other side of an operator, and no more. So it has
//! none for `LIMIT ?`, `coalesce(?, 1)` or `substr(s, ?)`, and takes the `?` of
//! `? - INTERVAL '1 day'` for an interval. A driver that binds by type cannot then send a number or
//! a time. These types are only advertised: a value is always bound with the type that it has.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::{Cast, TryCast, WindowFunctionDefinition};
use datafusion::logical_expr::type_coercion::functions::{UDFCoercionExt, fields_with_udf};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};

/// The type of each parameter that has one, by its name, such as `$1`.
pub(crate) fn parameter_types(plan: &LogicalPlan) -> Result<HashMap<String, DataType>> {
    let known = plan.get_parameter_types()?.into_iter();
    let mut types = known.filter_map(|(id, it)| Some((id, it?))).collect();
    plan.apply_with_subqueries(|node| {
        let mut inference = Inference {
            schema: merge_schema(&node.inputs()),
            types: &mut types,
        };
        node.apply_expressions(|root| {
            match node {
                LogicalPlan::Limit(_) => inference.suggest(root, DataType::Int64),
                LogicalPlan::Filter(_) => inference.suggest(root, DataType::Boolean),
                _ => {}
            }
            root.apply(|expr| {
                inference.visit(expr);
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(types)
}

struct Inference<'a> {
    schema: DFSchema,
    types: &'a mut HashMap<String, DataType>,
}

impl Inference<'_> {
    fn visit(&mut self, expr: &Expr) {
        match expr {
            // `$1` may be typed in one place and not in another.
            Expr::Placeholder(_) => self.suggest(expr, self.type_of(expr)),
            // A cast to any other type is how a program passes a date or the like as text.
            Expr::Cast(Cast { expr: input, .. }) | Expr::TryCast(TryCast { expr: input, .. })
                if is_parameter(input) =>
            {
                let target = self.type_of(expr);
                if target.is_integer() || target.is_floating() || target == DataType::Boolean {
                    self.suggest(input, target);
                }
            }
            Expr::Not(input) => self.suggest(input, DataType::Boolean),
            Expr::BinaryExpr(binary) => self.time_arithmetic(binary),
            Expr::Between(it) => self.alike([&*it.expr, &*it.low, &*it.high]),
            Expr::InList(it) => self.alike([&*it.expr].into_iter().chain(&it.list)),
            Expr::Case(case) => {
                let whens = case.when_then_expr.iter().map(|(when, _)| &**when);
                match &case.expr {
                    Some(subject) => self.alike(whens.chain([&**subject])),
                    None => whens.for_each(|when| self.suggest(when, DataType::Boolean)),
                }
                let thens = case.when_then_expr.iter().map(|(_, then)| &**then);
                self.alike(thens.chain(case.else_expr.as_deref()));
            }
            Expr::ScalarFunction(call) => self.arguments(&*call.func, &call.args),
            Expr::AggregateFunction(call) => self.arguments(&*call.func, &call.params.args),
            Expr::WindowFunction(call) => match (&call.fun, call.params.args.as_slice()) {
                (WindowFunctionDefinition::AggregateUDF(function), arguments) => {
                    self.arguments(&**function, arguments);
                }
                // Their signatures take anything. They are `ntile(n)` and `lag(value, n, default)`.
                (function, [count]) if function.name() == "ntile" => {
                    self.suggest(count, DataType::Int64)
                }
                (_, [value, count, default @ ..]) => {
                    self.suggest(count, DataType::Int64);
                    self.alike([value].into_iter().chain(default));
                }
                _ => {}
            },
            _ => {}
        }
    }

    /// `Null` if it is not known, as for a column of an outer query.
    fn type_of(&self, expr: &Expr) -> DataType {
        expr.get_type(&self.schema).unwrap_or(DataType::Null)
    }

    /// Gives `expr` this type if it is a parameter that has none yet.
    fn suggest(&mut self, expr: &Expr, data_type: DataType) {
        if let Expr::Placeholder(parameter) = expr {
            let known = self
                .types
                .entry(parameter.id.clone())
                .or_insert(DataType::Null);
            if known.is_null() {
                *known = data_type;
            }
        }
    }

    /// Parameters among these take the type of the first that has one.
    fn alike<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) {
        let exprs: Vec<_> = exprs.into_iter().collect();
        if !exprs.iter().any(|expr| is_parameter(expr)) {
            return;
        }
        let known = exprs
            .iter()
            .map(|expr| self.type_of(expr))
            .find(|it| !it.is_null());
        for expr in exprs {
            self.suggest(expr, known.clone().unwrap_or(DataType::Null));
        }
    }

    fn time_arithmetic(&mut self, BinaryExpr { left, op, right }: &BinaryExpr) {
        let (parameter, other) = match (&**left, op, &**right) {
            (Expr::Placeholder(parameter), Operator::Plus | Operator::Minus, other)
            | (other, Operator::Plus, Expr::Placeholder(parameter)) => (parameter, other),
            _ => return,
        };
        let data_type = match (self.type_of(other), op) {
            (DataType::Interval(_), _) if is_parameter(left) => {
                DataType::Timestamp(TimeUnit::Microsecond, None)
            }
            (DataType::Timestamp(..), Operator::Plus) => {
                DataType::Interval(IntervalUnit::MonthDayNano)
            }
            (DataType::Date32, Operator::Plus) => DataType::Int64,
            _ => return,
        };
        self.types.insert(parameter.id.clone(), data_type);
    }

    /// Asks the function what it makes of arguments of each likely type.
    fn arguments(&mut self, function: &impl UDFCoercionExt, arguments: &[Expr]) {
        for (index, argument) in arguments
            .iter()
            .enumerate()
            .filter(|(_, it)| is_parameter(it))
        {
            let coerce = |tried: DataType| {
                let mut types: Vec<_> = arguments.iter().map(|it| self.type_of(it)).collect();
                types[index] = tried;
                let field = |data_type| Arc::new(Field::new("", data_type, true));
                let fields: Vec<_> = types.into_iter().map(field).collect();
                let coerced = fields_with_udf(&fields, function).ok()?;
                Some(
                    coerced
                        .iter()
                        .map(|it| it.data_type().clone())
                        .collect::<Vec<_>>(),
                )
            };
            // As `coalesce` does, it may bring all its arguments to one type.
            let is_common = |types: &Vec<DataType>| {
                types.len() > 1 && types.iter().all(|it| *it == types[0] && !it.is_null())
            };
            let common = coerce(DataType::Null)
                .filter(is_common)
                .and_then(|mut it| it.pop());
            let number = || {
                let likely = [DataType::Utf8, DataType::Float64, DataType::Int64];
                let taken = likely.into_iter().find_map(coerce)?;
                taken.get(index).filter(|it| it.is_numeric()).cloned()
            };
            if let Some(data_type) = common.or_else(number) {
                self.suggest(argument, data_type);
            }
        }
    }
}

fn is_parameter(expr: &Expr) -> bool {
    matches!(expr, Expr::Placeholder(_))
}
