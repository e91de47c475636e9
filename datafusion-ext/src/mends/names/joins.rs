//! Writes `USING` and `NATURAL` as `ON` (DataFusion issue 22881).
//!
//! DataFusion does not merge the two columns of a `USING`. The bare name gives the left one, and
//! `*` gives the one whose table comes first in the alphabet, so an outer join shows a null in
//! place of the key. The two columns may also differ in letter case.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, FunctionArguments, Join, JoinConstraint, JoinOperator,
    Select, TableFactor, TableWithJoins,
};

use super::columns::{Columns, Role};
use super::resolver::Resolver;
use super::spelling::Name;
use super::syntax::{call, last_part};

/// Whose rows a join keeps.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Inner,
    Left,
    Right,
    Full,
    OnlyLeft,
    OnlyRight,
}

/// Whether it has a `USING` that DataFusion would plan without an error, and wrongly.
pub(super) fn merges_wrongly(select: &mut Select) -> bool {
    let mut kinds = Vec::new();
    (select.from.iter_mut()).for_each(|tables| merging_joins(tables, &mut kinds));
    kinds.len() > 1 || matches!(kinds[..], [Kind::Left | Kind::Right | Kind::Full])
}

fn merging_joins(tables: &mut TableWithJoins, kinds: &mut Vec<Kind>) {
    let mut relations = vec![&mut tables.relation];
    for join in &mut tables.joins {
        if let Some((kind, JoinConstraint::Using(_) | JoinConstraint::Natural)) =
            parts(&mut join.join_operator)
        {
            kinds.push(kind);
        }
        relations.push(&mut join.relation);
    }
    for relation in relations {
        if let TableFactor::NestedJoin {
            table_with_joins, ..
        } = relation
        {
            merging_joins(table_with_joins, kinds);
        }
    }
}

fn parts(operator: &mut JoinOperator) -> Option<(Kind, &mut JoinConstraint)> {
    Some(match operator {
        JoinOperator::Join(on) | JoinOperator::Inner(on) => (Kind::Inner, on),
        JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (Kind::Left, on),
        JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (Kind::Right, on),
        JoinOperator::FullOuter(on) => (Kind::Full, on),
        JoinOperator::LeftSemi(on) | JoinOperator::LeftAnti(on) => (Kind::OnlyLeft, on),
        JoinOperator::RightSemi(on) | JoinOperator::RightAnti(on) => (Kind::OnlyRight, on),
        _ => return None,
    })
}

impl Resolver<'_> {
    pub fn joined(&mut self, before: &Columns, tables: &mut TableWithJoins) -> Result<Columns> {
        let first = self.relation(before, &mut tables.relation)?;
        (tables.joins.iter_mut()).try_fold(first, |left, join| self.join(before, left, join))
    }

    pub fn join(
        &mut self,
        before: &Columns,
        mut left: Columns,
        join: &mut Join,
    ) -> Result<Columns> {
        let both = |a: &Columns, b: &Columns| Columns([&a.0[..], &b.0[..]].concat());
        let mut right = self.relation(&both(before, &left), &mut join.relation)?;
        let Some((kind, constraint)) = parts(&mut join.join_operator) else {
            return Ok(both(&left, &right));
        };
        if let JoinConstraint::On(condition) = constraint {
            self.within(both(&left, &right), |it| it.expressions(condition))?;
        } else if let Some(keys) = self.keys(constraint, &left, &right)? {
            let equalities = keys.into_iter().map(|(left_key, right_key)| {
                let (a, b) = (&mut left.0[left_key], &mut right.0[right_key]);
                let equality = binary(a.value(), BinaryOperator::Eq, b.value());
                let value = match kind {
                    Kind::Inner | Kind::Left => a.value(),
                    Kind::Right => b.value(),
                    Kind::Full => coalesce(a.value(), b.value()),
                    Kind::OnlyLeft | Kind::OnlyRight => return equality,
                };
                // `*` shows the key where DataFusion shows it.
                let (shown, hidden) = if a.relation <= b.relation {
                    (a, b)
                } else {
                    (b, a)
                };
                (shown.role, hidden.role) = (Role::Merged(value.into()), Role::Hidden);
                equality
            });
            if let Some(all) = equalities.reduce(|a, b| binary(a, BinaryOperator::And, b)) {
                *constraint = JoinConstraint::On(all);
            }
        } else {
            self.left_a_join |= matches!(kind, Kind::Left | Kind::Right | Kind::Full);
        }
        Ok(match kind {
            Kind::OnlyLeft => left,
            Kind::OnlyRight => right,
            _ => both(&left, &right),
        })
    }

    /// The positions of the keys on each side, or `None` if the join must be left to DataFusion.
    fn keys(
        &self,
        constraint: &mut JoinConstraint,
        left: &Columns,
        right: &Columns,
    ) -> Result<Option<Vec<(usize, usize)>>> {
        // `*` could not be written out.
        let is_unknown = (left.0.iter().chain(&right.0)).any(|column| column.name.is_empty());
        let mut keys = Vec::new();
        match constraint {
            JoinConstraint::Using(names) => {
                for ident in names.iter_mut().filter_map(last_part) {
                    let name = self.name(ident);
                    let (Some(a), Some(b)) = (left.find(None, &name)?, right.find(None, &name)?)
                    else {
                        return Ok(None);
                    };
                    if left.0[a].name == right.0[b].name {
                        name.respell(ident, &left.0[a].name);
                    }
                    keys.push((a, b));
                }
            }
            JoinConstraint::Natural => {
                for (b, column) in right.0.iter().enumerate() {
                    let a = left.find(None, &Name::exact(&column.name))?;
                    keys.extend(a.filter(|_| column.role != Role::Hidden).map(|a| (a, b)));
                }
            }
            JoinConstraint::On(_) | JoinConstraint::None => {}
        }
        let is_plain = |side: &Columns, key: usize| {
            let key = &side.0[key];
            let seen = side.0.iter().filter(|it| it.role != Role::Hidden);
            key.relation.is_some() && seen.filter(|it| it.name == key.name).count() == 1
        };
        let are_plain = (keys.iter()).all(|&(a, b)| is_plain(left, a) && is_plain(right, b));
        Ok((are_plain && !is_unknown).then_some(keys))
    }
}

/// One call for a whole chain of joins, as nested ones take exponential time to plan.
fn coalesce(mut first: Expr, second: Expr) -> Expr {
    if let Expr::Function(earlier) = &mut first
        && let FunctionArguments::List(list) = &mut earlier.args
    {
        list.args.push(FunctionArg::Unnamed(second.into()));
        return first;
    }
    call("coalesce", vec![first, second])
}

fn binary(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    let (left, right) = (left.into(), right.into());
    Expr::BinaryOp { left, op, right }
}
