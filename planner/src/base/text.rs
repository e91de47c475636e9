//! Reads and writes TOML and JSON, in whatever encoding an editor saved them.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::error::PlanError;

/// The format number of every file and page that this release writes.
pub(crate) const FORMAT: u32 = 1;

/// The format of a typed file that states none.
pub(crate) fn first_format() -> u32 {
    1
}

pub(crate) fn check_format(kind: &'static str, found: u64) -> Result<(), PlanError> {
    match found {
        0 => Err(PlanError::field("format", "formats are numbered from 1")),
        found if found > u64::from(FORMAT) => Err(PlanError::NewerFormat {
            kind,
            found,
            supported: FORMAT,
        }),
        _ => Ok(()),
    }
}

/// Reads a file of some `kind`: as JSON if it starts with a brace, else as TOML.
pub(crate) fn parse<T: DeserializeOwned>(kind: &'static str, bytes: &[u8]) -> Result<T, PlanError> {
    #[derive(Deserialize)]
    struct Head {
        format: u64,
    }

    let text = decode(bytes)?;
    if text.trim().is_empty() {
        return Err(PlanError::Syntax(format!("the {kind} is empty")));
    }
    // The format comes first: a newer file has unknown fields, and they are not the problem.
    if let Ok(Head { format }) = parse_text(&text) {
        check_format(kind, format)?;
    }
    parse_text(&text)
}

fn parse_text<T: DeserializeOwned>(text: &str) -> Result<T, PlanError> {
    if text.trim_start().starts_with('{') {
        let mut input = serde_json::Deserializer::from_str(text);
        let not_json = |error: &serde_json::Error| PlanError::Syntax(format!("not JSON: {error}"));
        let value = serde_path_to_error::deserialize(&mut input).map_err(|error| {
            if error.inner().is_data() {
                field_error(error.path(), error.inner().to_string())
            } else {
                not_json(error.inner())
            }
        })?;
        input.end().map_err(|error| not_json(&error))?;
        return Ok(value);
    }
    let describe = |error: &toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start));
        let line = before.map(|before| format!(" at line {}", before.matches('\n').count() + 1));
        format!("{}{}", error.message().trim_end(), line.unwrap_or_default())
    };
    let input = toml::Deserializer::parse(text).map_err(|error| {
        // Quoting the line shows what an editor hides, such as a no-break space.
        let start = error.span().and_then(|span| text.get(..span.start));
        let start = start
            .and_then(|before| before.rfind('\n'))
            .map_or(0, |end| end + 1);
        let line: String = text[start..]
            .chars()
            .take_while(|&c| c != '\n')
            .take(80)
            .collect();
        let curly = line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']);
        let hint = if curly { "; use straight quotes" } else { "" };
        let problem = describe(&error);
        PlanError::Syntax(format!(
            "not TOML (and JSON starts with a brace): {problem}: {line:?}{hint}"
        ))
    })?;
    serde_path_to_error::deserialize(input)
        .map_err(|error| field_error(error.path(), describe(error.inner())))
}

fn field_error(path: &serde_path_to_error::Path, problem: String) -> PlanError {
    let problem = [
        ("expected u32", "expected a whole number, zero or more"),
        ("expected u64", "expected a whole number, zero or more"),
        ("expected i32", "expected a whole number"),
        ("expected f32", "expected a number"),
        ("expected f64", "expected a number"),
        ("expected a sequence", "expected a list in square brackets"),
    ]
    .iter()
    .fold(problem, |problem, (rust, plain)| {
        problem.replace(rust, plain)
    });
    match path.iter().next() {
        Some(_) => PlanError::field(path.to_string(), problem),
        None => PlanError::Syntax(problem),
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and makes line ends `\n`.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, PlanError> {
    if bytes.starts_with(&[0xff, 0xfe, 0, 0]) || bytes.starts_with(&[0, 0, 0xfe, 0xff]) {
        return Err(PlanError::Syntax(
            "the file is UTF-32; save it as UTF-8".into(),
        ));
    }
    // These files begin with an ASCII character, so a zero beside it means UTF-16.
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=0x7f, ..] => (UTF_16BE, 0),
        [1..=0x7f, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (mut text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if is_malformed {
        let line = text
            .chars()
            .take_while(|&c| c != '\u{fffd}')
            .filter(|&c| c == '\n')
            .count()
            + 1;
        let name = encoding.name();
        return Err(PlanError::Syntax(format!(
            "line {line} is not {name}; save the file as UTF-8"
        )));
    }
    // Neither format allows a bare CR in a string, and joined files have marks in the middle.
    if text.contains('\r') || text.starts_with('\u{feff}') || text.contains("\n\u{feff}") {
        let lines = text
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        text = lines
            .trim_start_matches('\u{feff}')
            .replace("\n\u{feff}", "\n")
            .into();
    }
    Ok(text)
}

pub(crate) fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("the planner's types have only text keys")
}

/// A JSON array with an item on each line.
pub(crate) fn json_lines<T: Serialize>(items: &[T]) -> String {
    let mut lines = String::from("[");
    for (at, item) in items.iter().enumerate() {
        lines.push_str(if at == 0 { "\n  " } else { ",\n  " });
        lines.push_str(&json(item));
    }
    lines + if items.is_empty() { "]" } else { "\n]" }
}

pub(crate) fn toml(value: &impl Serialize) -> String {
    toml::to_string(value).expect("the typed files hold only tables, text and small numbers")
}
