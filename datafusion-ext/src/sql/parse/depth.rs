//! Refuses statements that are deep enough to overflow a stack.
//!
//! The parser bounds its own recursion, but builds `1 + 1 + ...` in a loop, into a tree that is
//! then cloned, planned and dropped by recursion. So there are three checks, each of which makes
//! the next one safe to reach: a rough one on the tokens, an exact one on the syntax tree, and one
//! on the plan (in `plan`), where views and `WITH` tables have been expanded.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{self, TableFactor, Visit, Visitor};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::base::sql_error::{Result, SqlError};
use crate::sql::options::Limits;

/// How deeply the parser may recurse: about one step for a bracket, and two for a subquery.
pub(super) const PARSER_RECURSION: usize = 100;
const MAX_OPEN_CASES: usize = 90;
/// A window counts as this many tables, since planning them takes cubic time.
const WINDOW: usize = 4;

/// Up to all three of these, a tree is planned on the caller's stack.
const SHALLOW_OPERATORS: usize = 32;
const SHALLOW_QUERIES: usize = 5;
const SHALLOW_UNIONS: usize = 8;

/// The token check counts in eighths of a level, as it cannot tell an operator from a name.
const ONE_LEVEL: usize = 8;
const BRACKET: usize = 4 * ONE_LEVEL;
/// The parser tries some forms twice on an error, so its time doubles with each that is nested.
const RETRIED: usize = 30 * ONE_LEVEL;

pub(in crate::sql) fn too_deep(limits: &Limits) -> SqlError {
    SqlError::limit(format!(
        "the statement is past the nesting limit of {} levels of operators, brackets, joins and \
         subqueries",
        limits.sql_depth
    ))
}

/// The depth of what lies between one pair of brackets.
#[derive(Default)]
struct Level {
    /// The bracket itself, and links such as `UNION` that chain across commas.
    lasting: usize,
    /// The links since the last comma.
    run: usize,
    /// The deepest bracket since the last comma.
    inner: usize,
    /// The deepest item before the last comma.
    earlier: usize,
}

impl Level {
    fn end_item(&mut self) {
        self.earlier = self.earlier.max(self.run + self.inner);
        (self.run, self.inner) = (0, 0);
    }

    fn depth(mut self) -> usize {
        self.end_item();
        self.lasting + self.earlier
    }

    fn close(&mut self, outer: Self) {
        let depth = std::mem::replace(self, outer).depth();
        self.inner = self.inner.max(depth);
    }

    fn count(&mut self, before: [&Token; 2], token: &Token) {
        use Keyword::*;
        match (keyword(before[1]), token) {
            (_, Token::Comma | Token::SemiColon) => self.end_item(),
            (ARRAY | STRUCT | MAP, Token::Lt) => self.lasting += BRACKET,
            (_, Token::VerticalBarRightAngleBracket) => self.lasting += BRACKET,
            (CASE | NOT | INTERVAL | PRIOR, Token::Plus | Token::Minus) => self.run += RETRIED,
            (_, Token::Period) if *before[0] == Token::Period => self.run += BRACKET,
            (_, Token::Period | Token::Number(..) | Token::SingleQuotedString(_)) => {}
            (previous, Token::Word(word)) => match word.keyword {
                NoKeyword | WHEN | THEN | ELSE | AS => {}
                UNION | EXCEPT | INTERSECT | MINUS => {
                    self.end_item();
                    self.lasting += ONE_LEVEL;
                }
                JOIN | PIVOT | UNPIVOT => self.lasting += 2 * ONE_LEVEL,
                EXPLAIN | PREPARE => self.lasting += RETRIED,
                INTERVAL if previous == INTERVAL => self.run += RETRIED,
                _ => self.run += 1,
            },
            _ => self.run += 1,
        }
    }
}

pub(super) fn keyword(token: &Token) -> Keyword {
    match token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

/// Bounds the depth of any tree that the parser could build from these tokens.
pub(super) fn check_tokens<'a>(
    tokens: impl Iterator<Item = &'a Token>,
    limits: &Limits,
) -> Result<()> {
    use Keyword::*;
    let budget = limits.sql_depth.saturating_mul(ONE_LEVEL);
    let (mut level, mut outer) = (Level::default(), Vec::new());
    let mut before = [&Token::EOF; 2];
    let mut open_cases = 0usize;
    for token in tokens {
        // Past its own limit, the parser would take CASE for a name and report a syntax error.
        match keyword(token) {
            CASE if open_cases == MAX_OPEN_CASES => return Err(too_deep(limits)),
            CASE if *before[1] != Token::Period => open_cases += 1,
            END => open_cases = open_cases.saturating_sub(1),
            _ => {}
        }
        match token {
            Token::LParen | Token::LBracket | Token::LBrace => {
                let lasting = match keyword(before[1]) {
                    CAST | TRY_CAST | SAFE_CAST | CONVERT | TRY_CONVERT | EXTRACT | CEIL
                    | FLOOR | POSITION | SUBSTR | SUBSTRING | OVERLAY | TRIM | NOT | CASE
                    | INTERVAL | ARRAY | STRUCT | MAP | EXISTS | CURRENT_DATE | CURRENT_TIME
                    | CURRENT_TIMESTAMP | LOCALTIME | LOCALTIMESTAMP => RETRIED,
                    // Its pattern is parsed by a recursion that nothing bounds.
                    MATCH_RECOGNIZE => {
                        return Err(SqlError::unsupported("MATCH_RECOGNIZE is not supported"));
                    }
                    _ => BRACKET,
                };
                if *before[1] == Token::RBracket {
                    level.run += BRACKET;
                }
                let inner = Level {
                    lasting,
                    ..Level::default()
                };
                outer.push(std::mem::replace(&mut level, inner));
                if outer.len() * BRACKET > budget {
                    return Err(too_deep(limits));
                }
            }
            Token::RParen | Token::RBracket | Token::RBrace => {
                if let Some(outer) = outer.pop() {
                    level.close(outer);
                }
            }
            _ => level.count(before, token),
        }
        before = [before[1], token];
    }
    while let Some(outer) = outer.pop() {
        level.close(outer);
    }
    if level.depth() > budget {
        return Err(too_deep(limits));
    }
    Ok(())
}

/// What a walk over a syntax tree found.
#[derive(Default)]
pub(in crate::sql) struct Findings {
    pub has_query: bool,
    pub calls_table_function: bool,
    /// The statements in it, itself included, that do more than read.
    pub changes: usize,
    /// Whether planning it needs a larger stack than a thread is sure to have.
    pub is_deep: bool,
}

/// Bounds the depth of a tree's expressions, and the number of tables that it reads.
pub(super) fn check_tree(tree: &impl Visit, limits: &Limits) -> Result<Findings> {
    let mut walk = Walk {
        limits,
        findings: Findings::default(),
        depth: 0,
        open_tables: 0,
        set_operations: 0,
        tables: Vec::new(),
        with_names: HashMap::new(),
        with_sizes: HashMap::new(),
    };
    match tree.visit(&mut walk) {
        ControlFlow::Continue(()) => Ok(walk.findings),
        ControlFlow::Break(error) => Err(error),
    }
}

struct Walk<'a> {
    limits: &'a Limits,
    findings: Findings,
    depth: usize,
    open_tables: usize,
    set_operations: usize,
    /// For each open query, the tables and windows so far, with `WITH` tables expanded: a few
    /// dozen that each read the last one twice would never finish planning.
    tables: Vec<usize>,
    with_names: HashMap<*const ast::Query, String>,
    with_sizes: HashMap<String, usize>,
}

impl Walk<'_> {
    fn add_tables(&mut self, count: usize) -> ControlFlow<SqlError> {
        let most = self.limits.sql_depth.saturating_mul(2);
        if let Some(total) = self.tables.last_mut() {
            *total = total.saturating_add(count);
            if *total > most {
                return ControlFlow::Break(SqlError::limit(format!(
                    "the statement is past the limit of {most} tables, subqueries and windows, \
                     which is twice the nesting limit"
                )));
            }
        }
        ControlFlow::Continue(())
    }
}

impl Visitor for Walk<'_> {
    type Break = SqlError;

    fn pre_visit_statement(&mut self, statement: &ast::Statement) -> ControlFlow<SqlError> {
        use ast::Statement::*;
        let reads = matches!(
            statement,
            Query(_)
                | Explain { .. }
                | ExplainTable { .. }
                | ShowTables { .. }
                | ShowFunctions { .. }
                | ShowVariable { .. }
        );
        self.findings.changes += usize::from(!reads);
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &ast::Select) -> ControlFlow<SqlError> {
        self.findings.changes += usize::from(select.into.is_some());
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &ast::Query) -> ControlFlow<SqlError> {
        self.findings.has_query = true;
        self.tables.push(0);
        let mut bodies = vec![&*query.body];
        while let Some(body) = bodies.pop() {
            if let ast::SetExpr::SetOperation { left, right, .. } = body {
                self.set_operations += 1;
                bodies.extend([&**left, &**right]);
            }
        }
        self.findings.is_deep |=
            self.tables.len() > SHALLOW_QUERIES || self.set_operations > SHALLOW_UNIONS;
        for with in query.with.iter().flat_map(|with| &with.cte_tables) {
            let name = with.alias.name.value.to_lowercase();
            self.with_names.insert(&raw const *with.query, name);
        }
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &ast::Query) -> ControlFlow<SqlError> {
        let size = self.tables.pop().unwrap_or(0).max(1);
        match self.with_names.remove(&std::ptr::from_ref(query)) {
            Some(name) => {
                let known = self.with_sizes.entry(name).or_default();
                *known = (*known).max(size + 1);
                self.add_tables(1)
            }
            None => self.add_tables(size),
        }
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<SqlError> {
        self.open_tables += 1;
        self.findings.is_deep |= self.open_tables > SHALLOW_QUERIES;
        let size = match factor {
            TableFactor::Table {
                name, args: None, ..
            } => name
                .0
                .last()
                .and_then(|part| self.with_sizes.get(&part.as_ident()?.value.to_lowercase())),
            TableFactor::Derived { .. } | TableFactor::NestedJoin { .. } => None,
            _ => {
                self.findings.calls_table_function = true;
                None
            }
        };
        self.add_tables(size.copied().unwrap_or(1))
    }

    fn post_visit_table_factor(&mut self, _: &TableFactor) -> ControlFlow<SqlError> {
        self.open_tables -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &ast::Expr) -> ControlFlow<SqlError> {
        self.depth += 1;
        self.findings.is_deep |= self.depth > SHALLOW_OPERATORS;
        if self.depth > self.limits.sql_depth {
            return ControlFlow::Break(too_deep(self.limits));
        }
        match expr {
            ast::Expr::Function(function) if function.over.is_some() => self.add_tables(WINDOW),
            _ => ControlFlow::Continue(()),
        }
    }

    fn post_visit_expr(&mut self, _: &ast::Expr) -> ControlFlow<SqlError> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}
