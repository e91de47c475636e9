//! What the start of a file shows: how it is packed, its syntax, and where its rows begin.

use std::sync::Arc;

use bytes::Bytes;
use encoding_rs::Encoding;

use crate::error::{OriginError, Result};
use crate::formats::text::limits::MAX_RECORD_BYTES;
use crate::formats::text::settings::Settings;
use crate::formats::text::stream::encoding::{foreign_kind, unmarked_utf16};
use crate::formats::text::stream::reader::Reader;
use crate::formats::text::stream::unpack::{Compression, Packing};
use crate::formats::text::syntax::cell::{Cause, Fault, utf8_start};
use crate::formats::text::syntax::csv::sniff::sniff;
use crate::formats::text::syntax::rows::Syntax;
use crate::stores::access::{Stores, blocking};
use crate::stores::counters::Purpose;
use crate::stores::version::FileRef;

const HEAD_BYTES: usize = 256 << 10;
const BYTE_ORDER_MARK: char = '\u{feff}';

pub(super) struct Head {
    pub syntax: Syntax,
    pub names: Vec<String>,
    pub start: usize,
}

/// A reader at the start of the file's text, and whether the file marks its own encoding.
pub(super) async fn open(
    stores: &Stores,
    file: &FileRef,
    settings: &Settings,
) -> Result<(Reader, Packing, bool)> {
    let mut packing = Packing::default();
    let mut reader = Reader::new(file, &packing, Purpose::Footer);
    packing.compression = Compression::of(&reader.peek(stores, HEAD_BYTES).await?);
    if packing.compression.is_some() {
        reader = Reader::new(file, &packing, Purpose::Footer);
    }
    let start = reader.peek(stores, HEAD_BYTES).await?;
    if let Some(kind) = foreign_kind(&start) {
        return Err(OriginError::invalid_text(
            &file.url,
            format!("it is {kind}"),
        ));
    }
    let marked = Encoding::for_bom(&start).map(|(encoding, _)| encoding);
    if let Some(encoding) = marked
        .or(settings.encoding)
        .or_else(|| unmarked_utf16(&start))
    {
        packing.set_encoding(encoding);
    }
    if packing.encoding.is_some() {
        reader = Reader::new(file, &packing, Purpose::Footer);
    }
    Ok((reader, packing, marked.is_some()))
}

/// Looks at more and more of the text until it shows its syntax. That text is returned too.
pub(super) async fn read(
    stores: &Stores,
    (reader, url): (&mut Reader, &Arc<str>),
    settings: &Arc<Settings>,
) -> Result<(Result<Head, Fault>, Bytes)> {
    let name = url.to_ascii_lowercase();
    let is_tsv = [".tsv", ".tsv.gz", ".tsv.zst"]
        .iter()
        .any(|it| name.ends_with(it));
    let mut want = HEAD_BYTES;
    loop {
        let bytes = reader.peek(stores, want).await?;
        let (text, settings) = (bytes.clone(), settings.clone());
        let look = move || Ok(look(&text, text.len() < want, &settings, is_tsv));
        match blocking(url, look).await?.transpose() {
            Some(head) => return Ok((head, bytes)),
            None if want >= MAX_RECORD_BYTES => return Ok((Err(too_long()), bytes)),
            None => want *= 4,
        }
    }
}

pub(super) fn too_long() -> Fault {
    let limit = MAX_RECORD_BYTES >> 20;
    let reason = format!(
        "a record is past the limit of {limit} MiB, or has a quote or bracket that is never closed"
    );
    Fault::fatal(0, reason).because(Cause::Quoting)
}

fn look(
    bytes: &[u8],
    is_whole: bool,
    settings: &Settings,
    is_tsv: bool,
) -> Result<Option<Head>, Fault> {
    let (text, is_invalid) = utf8_start(bytes);
    if is_invalid {
        return Err(Fault::fatal(text.len(), "").because(Cause::Encoding));
    }
    let start = text.len() - text.trim_start_matches(BYTE_ORDER_MARK).len();
    if !settings.is_json {
        if is_whole && text.len() < bytes.len() {
            return Err(Fault::fatal(text.len(), "").because(Cause::Encoding));
        }
        let sniffed = sniff(
            text,
            (start, is_whole),
            settings,
            if is_tsv { b'\t' } else { b',' },
        )?;
        return Ok(sniffed.map(|it| Head {
            syntax: Syntax::Csv(it.dialect),
            names: it.names,
            start: it.start,
        }));
    }
    let rest = text[start..].trim_ascii_start();
    let in_array = rest.starts_with('[');
    Ok((is_whole || !rest.is_empty()).then(|| Head {
        syntax: Syntax::Json { in_array },
        names: Vec::new(),
        start: text.len() - rest.len() + usize::from(in_array),
    }))
}
