//! Small pieces of markup.

use std::fmt::{self, Display, Write};

/// Text that stays text, in an element or a quoted attribute.
pub(super) struct Text<'a>(pub(super) &'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '<' | '>' | '&' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            // These would turn the text after them round.
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => c.escape_default().fmt(f),
            c if c.is_control() && !c.is_whitespace() => c.escape_default().fmt(f),
            c => f.write_char(c),
        })
    }
}

/// A number with its thousands parted.
pub(super) fn number(value: u64) -> String {
    match value {
        0..1000 => value.to_string(),
        _ => format!("{},{:03}", number(value / 1000), value % 1000),
    }
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", number(count))
}

pub(super) fn percent(part: u64, whole: u64) -> f64 {
    (100.0 * part as f64 / whole.max(1) as f64).min(100.0)
}

/// A whole percentage, which is 0% only for nothing and 100% only for all.
pub(super) fn share(part: u64, whole: u64) -> String {
    match percent(part, whole) {
        ..1.0 if part > 0 => "&lt;1%".to_owned(),
        percent => format!("{}%", percent.floor()),
    }
}

/// A meter in the colour of the element around it.
pub(super) fn bar(part: u64, whole: u64) -> String {
    let percent = percent(part, whole);
    format!("<span class=bar><i style='width:{percent:.1}%'></i></span>")
}

pub(super) fn fault(out: &mut String, text: &str) -> fmt::Result {
    write!(out, "<p class=fault>{}</p>", Text(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_not_rounded_to_nothing_or_to_all() {
        let shares = [0, 1, 500, 999, 1000].map(|part| share(part, 1000));
        assert_eq!(shares, ["0%", "&lt;1%", "50%", "99%", "100%"]);
        assert_eq!(counted(1_002_003, "split"), "1,002,003 splits");
    }
}
