//! How numbers, dates and times are spelled.

pub(super) mod moment;
pub(super) mod number;

/// These are null among numbers, dates or booleans. Among text they are text: `NA` is Namibia.
pub(super) fn is_null_word(text: &str) -> bool {
    const WORDS: [&str; 9] = [
        "", "null", "na", "n/a", "#n/a", "none", "nat", "<na>", "(null)",
    ];
    WORDS.iter().any(|word| text.eq_ignore_ascii_case(word))
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    let is = |word| text.eq_ignore_ascii_case(word);
    (is("true") || is("false")).then(|| is("true"))
}
