//! The options of a CSV or JSON table. What they leave open is detected in each file.

use std::collections::BTreeMap;

use encoding_rs::Encoding;

use super::values::boolean;
use super::values::moment::{Moment, Order, Pattern};
use super::values::number::Mark;

pub(crate) const CSV: &str = "csv";
pub(crate) const JSON: &str = "json";

/// Whether the format of this name is CSV or JSON.
pub fn is_text(format: &str) -> bool {
    [CSV, JSON].contains(&format)
}

const SHARED_OPTIONS: [&str; 5] = [
    "encoding",
    "date_format",
    "timestamp_format",
    "malformed_rows",
    "split_bytes",
];
const CSV_OPTIONS: [&str; 10] = [
    "delimiter",
    "quote",
    "escape",
    "header",
    "skip_rows",
    "null_value",
    "decimal_separator",
    "trim",
    "blank_rows",
    "totals_row",
];

#[derive(Debug, Clone, Default)]
pub(crate) struct Settings {
    /// The options as given, each under its one name.
    pub options: BTreeMap<String, String>,
    pub is_json: bool,
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    /// `Some(None)` says that no character quotes.
    pub quote: Option<Option<u8>>,
    pub escape: Option<Option<u8>>,
    pub header: Option<bool>,
    pub skip_rows: Option<usize>,
    pub null_value: Option<String>,
    pub mark: Option<Mark>,
    pub patterns: Vec<Pattern>,
    pub trim: bool,
    pub skips_malformed: bool,
    pub keeps_blank_rows: bool,
    pub skips_totals: Option<bool>,
    pub split_bytes: Option<usize>,
}

impl Settings {
    pub fn new(format: &str, options: &BTreeMap<String, String>) -> Result<Self, String> {
        let mut settings = Self {
            is_json: format == JSON,
            ..Self::default()
        };
        let own = if settings.is_json {
            &[][..]
        } else {
            &CSV_OPTIONS
        };
        let known = [own, &SHARED_OPTIONS].concat();
        for (key, value) in options {
            // DataFusion's names are accepted too.
            let name = match key.strip_prefix("format.").unwrap_or(key) {
                "has_header" => "header",
                // The file's first bytes say.
                "compression" | "newlines_in_values" | "newline_delimited" => continue,
                name => name,
            };
            if !known.contains(&name) {
                // The value is not repeated: it may be a credential.
                return Err(format!(
                    "unknown table option {key:?}: {} takes {} and heat",
                    format.to_uppercase(),
                    known.join(", ")
                ));
            }
            (settings.set(name, value))
                .map_err(|takes| format!("{name} takes {takes}, not {value:?}"))?;
            if settings
                .options
                .insert(name.into(), value.clone())
                .is_some()
            {
                return Err(format!("the option {name} is given twice"));
            }
        }
        let quote = settings.quote.unwrap_or(Some(b'"'));
        if settings.escape == Some(quote) {
            settings.escape = Some(None);
        }
        match settings.delimiter {
            Some(byte) if [quote, settings.escape.flatten()].contains(&Some(byte)) => {
                Err("the delimiter cannot also quote or escape".into())
            }
            _ => Ok(settings),
        }
    }

    /// The error says what the option takes.
    fn set(&mut self, name: &str, value: &str) -> Result<(), &'static str> {
        let flag = || boolean(value).ok_or("'true' or 'false'");
        let is_first = |first: &str, second: &str| {
            let is = |word| value.eq_ignore_ascii_case(word);
            (is(first) || is(second)).then(|| is(first))
        };
        let optional = || (!value.is_empty()).then(|| character(value)).transpose();
        match name {
            "delimiter" => self.delimiter = Some(character(value)?),
            "quote" => self.quote = Some(optional()?),
            "escape" => self.escape = Some(optional()?),
            "header" => self.header = Some(flag()?),
            "trim" => self.trim = flag()?,
            "skip_rows" => self.skip_rows = Some(value.parse().or(Err("a number of lines"))?),
            "null_value" => self.null_value = Some(value.into()),
            "decimal_separator" => {
                let is_point = is_first(".", ",").ok_or("'.' or ','")?;
                self.mark = Some(if is_point { Mark::Point } else { Mark::Comma });
            }
            "blank_rows" => {
                self.keeps_blank_rows = is_first("keep", "skip").ok_or("'skip' or 'keep'")?;
            }
            "totals_row" => {
                self.skips_totals = Some(is_first("skip", "keep").ok_or("'skip' or 'keep'")?);
            }
            "malformed_rows" => {
                self.skips_malformed = is_first("skip", "error").ok_or("'error' or 'skip'")?;
            }
            "encoding" => {
                let encoding = Encoding::for_label_no_replacement(value.as_bytes());
                self.encoding = Some(encoding.ok_or("a name such as 'utf-8' or 'windows-1252'")?);
            }
            "split_bytes" => {
                let bytes = value.parse().ok().filter(|it| (1..=1 << 30).contains(it));
                self.split_bytes = Some(bytes.ok_or("a number of bytes, up to 1 GiB")?);
            }
            _ => (self.patterns).push(Pattern::new(value).ok_or("a format such as '%d/%m/%Y'")?),
        }
        Ok(())
    }

    /// `text` as a date or timestamp in one of the user's formats.
    pub fn by_pattern(&self, text: &str) -> Option<Moment> {
        self.patterns.iter().find_map(|pattern| pattern.read(text))
    }

    pub fn order(&self) -> Option<Order> {
        self.patterns.iter().find_map(|pattern| pattern.order)
    }
}

fn character(value: &str) -> Result<u8, &'static str> {
    match value.as_bytes() {
        b"\\t" | b"tab" => Ok(b'\t'),
        [byte] if !matches!(byte, b'\n' | b'\r') => Ok(*byte),
        _ => Err("one ASCII character"),
    }
}
