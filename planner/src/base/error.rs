//! What can go wrong.

/// Input that cannot be planned. A caller that read the input from a file adds the file's name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// Text that should have been a size.
    #[error("{text:?} is not a size: {problem}")]
    Size {
        /// What was written.
        text: String,
        /// What is wrong with it.
        problem: &'static str,
    },
    /// Bytes that are not text, or text that is neither TOML nor JSON.
    #[error("{0}")]
    Syntax(String),
    /// A field that is unknown, missing or has an unusable value.
    #[error("{field}: {problem}")]
    Field {
        /// The path to the field, such as `rule[2].columns`.
        field: String,
        /// What is wrong with it.
        problem: String,
    },
    /// A file or page from a later release.
    #[error("this {kind} has format {found}, and this release reads up to {supported}: upgrade")]
    NewerFormat {
        /// What was being read.
        kind: &'static str,
        /// Its format number.
        found: u64,
        /// The newest format that can be read.
        supported: u32,
    },
}

impl PlanError {
    pub(crate) fn field(field: impl Into<String>, problem: impl Into<String>) -> Self {
        Self::Field {
            field: field.into(),
            problem: problem.into(),
        }
    }

    /// A `kind` of thing called `name` is not among `known`.
    pub(crate) fn unknown<'a>(
        field: impl Into<String>,
        kind: &str,
        name: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        const LISTED: usize = 20;
        let known: Vec<&str> = known.into_iter().collect();
        let hint = match closest(name, &known) {
            Some(close) => format!("did you mean {close:?}?"),
            None if known.len() > LISTED => format!("known are {:?} and more", &known[..LISTED]),
            None => format!("known are {known:?}"),
        };
        Self::field(field, format!("unknown {kind} {name:?}; {hint}"))
    }
}

/// The known name that `name` is most likely a misspelling of.
pub(crate) fn closest<'a>(name: &str, known: &[&'a str]) -> Option<&'a str> {
    let name = name.trim().to_lowercase();
    known
        .iter()
        .map(|known| (strsim::osa_distance(&name, &known.to_lowercase()), *known))
        .filter(|(distance, known)| *distance <= known.len().div_ceil(4))
        .min()
        .map(|(_, known)| known)
}
