//! Names that differ only in case are one name, unless one file holds both.

use std::collections::HashMap;

use arrow::datatypes::Fields;

/// The one spelling of each name that several files use.
#[derive(Default)]
pub(crate) struct Spellings<'a> {
    /// By the name in lower case: its first spelling, or `None` if some file holds two.
    first: HashMap<String, Option<&'a str>>,
    varies: bool,
}

impl<'a> Spellings<'a> {
    /// Notes all the names of one file.
    pub(crate) fn add(&mut self, names: impl IntoIterator<Item = &'a str>) {
        let mut here = HashMap::new();
        for name in names {
            let lower = name.to_lowercase();
            let first = self.first.entry(lower.clone()).or_insert(Some(name));
            self.varies |= *first != Some(name);
            if here.insert(lower, name).is_some_and(|other| other != name) {
                *first = None;
            }
        }
    }

    /// Whether any name has been seen in two spellings.
    pub(crate) fn varies(&self) -> bool {
        self.varies
    }

    /// Whether some file holds `name` in two spellings, so that each is a name of its own.
    pub(crate) fn has_twins(&self, name: &str) -> bool {
        self.first.get(&name.to_lowercase()) == Some(&None)
    }

    /// The spelling that stands for `name`.
    pub(crate) fn of<'b>(&'b self, name: &'b str) -> &'b str {
        let first = self.first.get(&name.to_lowercase());
        first.copied().flatten().unwrap_or(name)
    }
}

pub(crate) fn names(fields: &Fields) -> impl Iterator<Item = &str> {
    fields.iter().map(|field| field.name().as_str())
}

/// For each field of `a`, the position of the same field in `b`.
pub(crate) fn counterparts(a: &Fields, b: &Fields) -> Vec<Option<usize>> {
    let mut spellings = Spellings::default();
    spellings.add(names(a));
    spellings.add(names(b));
    let in_b: HashMap<_, _> = names(b).map(|name| spellings.of(name)).zip(0..).collect();
    names(a).map(|name| in_b.get(name).copied()).collect()
}
