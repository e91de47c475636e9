//! Text files as editors on any system save them.

use std::path::Path;

use anyhow::{Context, Result, anyhow};

/// Reads UTF-8 or UTF-16, with or without a byte order mark. `-` is standard input.
pub(super) fn read(path: &Path) -> Result<String> {
    let bytes = if path == Path::new("-") {
        let mut bytes = Vec::new();
        std::io::Read::read_to_end(&mut std::io::stdin(), &mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    let text = bytes.map_err(Into::into).and_then(|bytes| decode(&bytes));
    text.with_context(|| format!("cannot read {}", path.display()))
}

fn decode(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => {
            let not_text = |error: std::str::Utf8Error| {
                let line = bytes[..error.valid_up_to()]
                    .split(|&byte| byte == b'\n')
                    .count();
                anyhow!("line {line} is neither UTF-8 nor UTF-16")
            };
            std::str::from_utf8(bytes).map_err(not_text)?.to_owned()
        }
    };
    let text = text.trim_start_matches('\u{feff}');
    // Where lines end in CR alone, a `--` comment would otherwise run to the end of the file.
    Ok(match text.contains('\n') {
        true => text.to_owned(),
        false => text.replace('\r', "\n"),
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, rest) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.ok()
        .filter(|_| rest.is_empty())
        .context("its UTF-16 is damaged")
}
