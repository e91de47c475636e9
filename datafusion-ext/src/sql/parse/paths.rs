//! Finds the tables that are written as text, as in `FROM 'data/trips.csv'`.

use std::ops::ControlFlow;

use datafusion::sql::parser::{CopyToSource, Statement as Ast};
use datafusion::sql::sqlparser::ast::{
    Ident, ObjectName, TableAlias, TableFactor, VisitMut, VisitorMut,
};

/// The texts that `ast` has for tables. One with no alias is given its file's name: `trips`.
pub(super) fn find(ast: &mut Ast) -> Vec<String> {
    let mut finder = Finder(Vec::new());
    let _ = match ast {
        Ast::Statement(statement) => statement.visit(&mut finder),
        Ast::Explain(explain) => return find(&mut explain.statement),
        Ast::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(&mut finder),
            CopyToSource::Relation(name) => finder.pre_visit_relation(name),
        },
        Ast::CreateExternalTable(_) | Ast::Reset(_) => ControlFlow::Continue(()),
    };
    finder.0
}

struct Finder(Vec<String>);

impl VisitorMut for Finder {
    type Break = ();

    fn pre_visit_relation(&mut self, name: &mut ObjectName) -> ControlFlow<()> {
        self.0.extend(path(name).map(String::from));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<()> {
        if let TableFactor::Table { name, alias, .. } = factor
            && let Some(path) = path(name).filter(|path| path.contains(['/', '.']))
        {
            let mut stems = path.rsplit('/').filter_map(|name| name.split('.').next());
            let stem = stems.find(|stem| !stem.is_empty() && !stem.contains('*'));
            alias.get_or_insert_with(|| TableAlias {
                explicit: true,
                name: Ident::with_quote('"', stem.unwrap_or(path).to_lowercase()),
                columns: Vec::new(),
                at: None,
            });
        }
        ControlFlow::Continue(())
    }
}

fn path(name: &ObjectName) -> Option<&str> {
    let [only] = &name.0[..] else {
        return None;
    };
    let ident = only.as_ident().filter(|it| it.quote_style == Some('\''))?;
    Some(&ident.value)
}
