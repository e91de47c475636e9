//! Which of several names a name in a statement means.

use datafusion::common::{Result, TableReference, plan_err};
use datafusion::execution::SessionState;
use datafusion::sql::planner::{IdentNormalizer, object_name_to_table_reference};
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};

use crate::base::as_of::{name_as_of, split_as_of};

/// A name as DataFusion reads it, and whether it may stand for one in another letter case.
#[derive(Clone)]
pub(crate) struct Name {
    pub(super) text: String,
    any_case: bool,
}

impl Name {
    pub(crate) fn new(ident: &Ident, normalize: bool) -> Self {
        Self {
            text: IdentNormalizer::new(normalize).normalize(ident.clone()),
            any_case: ident.quote_style.is_none(),
        }
    }

    pub(super) fn exact(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            any_case: false,
        }
    }

    pub(super) fn in_any_case(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            any_case: true,
        }
    }

    /// The candidate that is spelled the same, or else the only one that differs just in case.
    pub(crate) fn pick<'a>(
        &self,
        candidates: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<Option<&'a str>> {
        let same = candidates.clone().find(|name| *name == self.text);
        if same.is_some() || !self.any_case {
            return Ok(same);
        }
        let mut alike = candidates.filter(|name| folded(name).eq(folded(&self.text)));
        let first = alike.next();
        match (first, alike.find(|name| Some(*name) != first)) {
            (Some(first), Some(second)) => plan_err!(
                "the name {} is ambiguous: it could be {first:?} or {second:?}. Write the one \
                 that you mean in quotes",
                self.text
            ),
            _ => Ok(first),
        }
    }

    /// Makes `ident`, which this name was read from, mean `wanted`.
    pub(super) fn respell(&self, ident: &mut Ident, wanted: &str) {
        if self.text != wanted {
            wanted.clone_into(&mut ident.value);
            ident.quote_style = Some('"');
        }
    }
}

fn folded(name: &str) -> impl Iterator<Item = char> {
    name.chars().flat_map(char::to_lowercase)
}

/// The name of a table or view that should exist already.
pub(crate) struct TableName {
    pub(crate) written: TableReference,
    pub(super) name: Name,
}

impl TableName {
    pub(crate) fn new(name: &ObjectName, normalize: bool) -> Result<Self> {
        let written = object_name_to_table_reference(name.clone(), normalize)?;
        let name = match name.0.last().and_then(|part| part.as_ident()) {
            Some(ident) => Name::new(ident, normalize),
            None => Name::exact(written.table()),
        };
        Ok(Self { written, name })
    }

    /// The table that it means now. If there is none, the name stays as it was written.
    pub(crate) fn find(&self, state: &SessionState) -> Result<TableReference> {
        let mut found = self.written.clone();
        let (written, as_of) = split_as_of(self.written.table());
        let name = Name {
            text: written.to_owned(),
            ..self.name
        };
        if let Ok(schema) = state.schema_for_ref(found.clone())
            && !schema.table_exist(written)
            && let Some(name) = name.pick(schema.table_names().iter().map(String::as_str))?
        {
            let (TableReference::Bare { table }
            | TableReference::Partial { table, .. }
            | TableReference::Full { table, .. }) = &mut found;
            *table = as_of.map_or_else(|| name.into(), |as_of| name_as_of(name, as_of).into());
        }
        Ok(found)
    }
}
