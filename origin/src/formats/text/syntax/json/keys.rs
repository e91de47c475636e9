//! Gives the keys of objects their columns.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::scanner::Member;

/// Names in order of first appearance.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<String>", into = "Vec<String>")]
pub(crate) struct Keys {
    names: Vec<String>,
    columns: HashMap<String, usize>,
}

impl Keys {
    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.columns.get(name).copied()
    }

    pub fn add(&mut self, name: &str) -> usize {
        self.find(name).unwrap_or_else(|| {
            self.columns.insert(name.to_owned(), self.names.len());
            self.names.push(name.to_owned());
            self.names.len() - 1
        })
    }

    /// Gives each member its column, adding those that are new. Of two with one key, the last
    /// counts.
    #[inline]
    pub fn place(&mut self, members: &mut [Member]) {
        let (mut next, mut ascends) = (0, true);
        for member in members.iter_mut() {
            // Most objects have the keys of the last one, in the same order.
            let column = match self.names.get(next) {
                Some(name) if *name == member.key => next,
                _ => self.add(&member.key),
            };
            ascends &= column >= next;
            (member.column, next) = (Some(column), column + 1);
        }
        if !ascends {
            let mut is_taken = vec![false; self.names.len()];
            for member in members.iter_mut().rev() {
                (member.column).take_if(|column| std::mem::replace(&mut is_taken[*column], true));
            }
        }
    }
}

impl From<Vec<String>> for Keys {
    fn from(names: Vec<String>) -> Self {
        let columns = names.iter().cloned().zip(0..).collect();
        Self { names, columns }
    }
}

impl From<Keys> for Vec<String> {
    fn from(keys: Keys) -> Self {
        keys.names
    }
}
