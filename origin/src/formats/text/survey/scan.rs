//! Makes a file's survey.
//!
//! One task reads the text in order and cuts it between records, which is quick. The pieces are
//! parsed on all cores, and joined in order into splits. The cuts depend only on the text, so every
//! node finds the same splits.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use memchr::memmem;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;

use super::head::{self, too_long};
use super::piece::Piece;
use super::record::{Split, Survey};
use crate::error::{OriginError, Result};
use crate::formats::text::columns::settle::settle;
use crate::formats::text::limits::{MAX_COLUMNS, MAX_RECORD_BYTES};
use crate::formats::text::settings::Settings;
use crate::formats::text::stream::encoding::code_page;
use crate::formats::text::stream::reader::Reader;
use crate::formats::text::syntax::cell::{Cause, Fault, line_ends};
use crate::formats::text::syntax::json::records::too_many_columns;
use crate::formats::text::syntax::rows::Syntax;
use crate::stores::access::{Stores, blocking};
use crate::stores::version::FileRef;

const PIECE_BYTES: usize = 4 << 20;
/// A split ends with the piece that brings it to either.
const SPLIT_ROWS: usize = 110_000;
const SPLIT_BYTES: u64 = 48 << 20;

/// `room` bounds the pieces that are in memory, of all files together.
pub(super) async fn survey(
    stores: &Stores,
    file: &FileRef,
    settings: &Settings,
    room: &Arc<Semaphore>,
) -> Result<Survey> {
    stores.settle(file).await?;
    let mut scan = Scan {
        stores,
        file,
        room,
        settings: Arc::new(settings.clone()),
        end: u64::MAX,
    };
    // What is found late, such as a code page, starts the scan again. Each can do so only once.
    let mut first_complaint = None;
    loop {
        let mut progress = Progress::default();
        let (fault, text) = match scan.run(&mut progress).await {
            Ok(survey) => match (progress.totals, settings.skips_totals) {
                (Some((_, line)), None) => {
                    let reason = "the last row looks like totals, which a sum would count twice; \
                        set the option 'totals_row' to 'skip' or 'keep'";
                    return Err(OriginError::invalid_line(&file.url, line, reason));
                }
                (Some((start, _)), Some(true)) if scan.end == u64::MAX => {
                    scan.end = start;
                    continue;
                }
                _ => return Ok(survey),
            },
            Err(Stop::Origin(error)) => return Err(error),
            Err(Stop::Fault(fault, text)) => (fault, text),
        };
        let line = 1 + progress.line_ends + line_ends(&text[..fault.at.min(text.len())]);
        let complaint = |reason: &str| OriginError::invalid_line(&file.url, line, reason);
        let next = Arc::make_mut(&mut scan.settings);
        if fault.cause == Cause::Encoding {
            next.encoding = Some(
                progress
                    .code_page(&text)
                    .map_err(|reason| complaint(&reason))?,
            );
            continue;
        }
        let complaint = first_complaint.get_or_insert_with(|| match fault.is_skippable {
            true => complaint(&format!(
                "{}. To pass over such rows, set the option 'malformed_rows' to 'skip'",
                fault.reason
            )),
            false => complaint(&fault.reason),
        });
        let is_quoting = !next.is_json && fault.cause == Cause::Quoting;
        if is_quoting && next.escape.is_none() && memmem::find(&text, b"\\\"").is_some() {
            next.escape = Some(Some(b'\\'));
        } else if is_quoting && next.quote.is_none() && progress.may_be_unquoted {
            next.quote = Some(None);
        } else {
            return Err(complaint.clone());
        }
    }
}

enum Stop {
    Origin(OriginError),
    /// With the text that it is in, which begins where the [`Progress`] ends.
    Fault(Fault, Bytes),
}

impl From<OriginError> for Stop {
    fn from(error: OriginError) -> Self {
        Self::Origin(error)
    }
}

/// What is known of the text that has been joined so far.
#[derive(Default)]
struct Progress {
    position: u64,
    line_ends: u64,
    /// The encoding, if the file or the user names it.
    named_encoding: Option<String>,
    has_unicode: bool,
    /// In many files with tabs, a quote is a character like any other.
    may_be_unquoted: bool,
    /// Where the last row begins, and its line, if it looks like totals.
    totals: Option<(u64, u64)>,
}

impl Progress {
    /// The encoding to try, now that `text` has turned out not to be in the one that was tried.
    fn code_page(&self, text: &[u8]) -> Result<&'static encoding_rs::Encoding, String> {
        if let Some(name) = &self.named_encoding {
            return Err(format!(
                "the text is not valid {name}; see the option 'encoding'"
            ));
        }
        match code_page(text) {
            Ok(encoding) if !self.has_unicode => Ok(encoding),
            Ok(likeliest) | Err(likeliest) => Err(format!(
                "the text is not UTF-8, and its code page is not certain; set the option \
                 'encoding', perhaps to '{}'",
                likeliest.name().to_lowercase()
            )),
        }
    }
}

struct Scan<'a> {
    stores: &'a Stores,
    file: &'a FileRef,
    room: &'a Arc<Semaphore>,
    settings: Arc<Settings>,
    /// Where the table ends, if that is before the text does.
    end: u64,
}

impl Scan<'_> {
    async fn run(&self, progress: &mut Progress) -> Result<Survey, Stop> {
        let Self {
            stores,
            file,
            settings,
            ..
        } = self;
        let (mut reader, packing, is_marked) = head::open(stores, file, settings).await?;
        let is_utf8 = is_marked || settings.encoding.is_some();
        progress.named_encoding = packing.encoding.clone().or(is_utf8.then(|| "UTF-8".into()));
        let (head, text) = head::read(stores, (&mut reader, &file.url), settings).await?;
        let head = head.map_err(|fault| Stop::Fault(fault, text.clone()))?;
        let passed = &text[..head.start];
        reader.advance(head.start);
        (progress.position, progress.line_ends) = (reader.position(), line_ends(passed));
        progress.has_unicode = !passed.is_ascii();
        progress.may_be_unquoted = head
            .syntax
            .dialect()
            .is_some_and(|it| it.delimiter == b'\t' && !it.starts_quoted);

        let syntax = Arc::new(head.syntax.clone());
        let mut survey = Survey {
            packing,
            syntax: head.syntax,
            shapes: vec![Default::default(); head.names.len()],
            keys: head.names.into(),
            doubts: Default::default(),
            splits: Vec::new(),
            skipped_rows: 0,
        };
        let mut parsing: VecDeque<JoinHandle<Result<Piece, Stop>>> = VecDeque::new();
        let mut is_last = false;
        while !is_last {
            let cut;
            (cut, is_last) = self.next_piece(&mut reader, &syntax).await?;
            let permit = self.room.clone().acquire_owned().await;
            let (syntax, settings, is_hashed) =
                (syntax.clone(), settings.clone(), !file.is_versioned());
            parsing.push_back(tokio::task::spawn_blocking(move || {
                let (_permit, text) = (permit, cut?);
                let piece = Piece::survey(&text, &syntax, &settings, is_hashed);
                let is_open = is_last
                    && *syntax == Syntax::Json { in_array: true }
                    && !text.trim_ascii_end().ends_with(b"]");
                match piece {
                    Ok(_) if is_open => Err(Fault::fatal(text.len(), "the array is never closed")),
                    piece => piece,
                }
                .map_err(|fault| Stop::Fault(fault, text))
            }));
            while let Some(parsed) = parsing.pop_front_if(|it| is_last || it.is_finished()) {
                let piece = parsed
                    .await
                    .map_err(|error| OriginError::unavailable(&file.url, error))?;
                self.join(&mut survey, progress, piece?)?;
            }
        }

        survey.splits.retain(|split| split.rows > 0);
        let delimiter = survey.syntax.dialect().map(|it| it.delimiter);
        let doubts = settle(&mut survey.shapes, settings, delimiter);
        let doubts = survey.keys.names().iter().zip(doubts);
        survey.doubts = doubts
            .filter_map(|(name, option)| Some((name.clone(), option?.into())))
            .collect();
        Ok(survey)
    }

    /// The next whole records, and whether they are the last. A fault waits for its turn among the
    /// pieces, as an earlier one may explain it.
    async fn next_piece(
        &self,
        reader: &mut Reader,
        syntax: &Arc<Syntax>,
    ) -> Result<(Result<Bytes, Stop>, bool)> {
        let mut want = self
            .settings
            .split_bytes
            .unwrap_or(usize::MAX)
            .min(PIECE_BYTES);
        loop {
            let left = usize::try_from(self.end - reader.position()).unwrap_or(usize::MAX);
            let text = reader.peek(self.stores, want.min(left)).await?;
            if text.len() < want {
                return Ok((Ok(text), true));
            }
            let (window, syntax, skips) =
                (text.clone(), syntax.clone(), self.settings.skips_malformed);
            match blocking(&self.file.url, move || Ok(syntax.cut(&window, skips))).await? {
                Some(end) => {
                    reader.advance(end);
                    return Ok((Ok(text.slice(..end)), false));
                }
                None if want >= MAX_RECORD_BYTES => {
                    return Ok((Err(Stop::Fault(too_long(), text)), true));
                }
                None => want = (want * 2).min(MAX_RECORD_BYTES),
            }
        }
    }

    fn join(&self, survey: &mut Survey, progress: &mut Progress, piece: Piece) -> Result<(), Stop> {
        let has_room = |split: &Split| match self.settings.split_bytes {
            _ if split.hash.is_some() => false,
            Some(bytes) => split.end - split.start + piece.length <= bytes as u64,
            None => split.rows < SPLIT_ROWS && split.end - split.start < SPLIT_BYTES,
        };
        let mut split = survey
            .splits
            .pop_if(|split| has_room(split))
            .unwrap_or(Split {
                start: progress.position,
                line: progress.line_ends + 1,
                hash: piece.hash,
                ..Split::default()
            });
        for (at, (shape, tally)) in piece.columns.iter().enumerate() {
            let column = piece
                .keys
                .names()
                .get(at)
                .map_or(at, |key| survey.keys.add(key));
            survey
                .shapes
                .resize_with(survey.keys.names().len(), Default::default);
            split
                .tallies
                .resize_with(survey.shapes.len(), Default::default);
            survey.shapes[column].merge(shape);
            split.tallies[column].merge(tally);
        }
        if survey.shapes.len() > MAX_COLUMNS {
            return Err(Stop::Fault(too_many_columns(0), Bytes::new()));
        }
        if piece.rows > 0 {
            let totals = piece
                .totals
                .filter(|_| piece.rows + split.rows > 1 || !survey.splits.is_empty());
            progress.totals =
                totals.map(|(at, ends)| (progress.position + at, progress.line_ends + ends + 1));
        }
        progress.position += piece.length;
        progress.line_ends += piece.line_ends;
        progress.has_unicode |= !piece.is_ascii;
        (split.end, split.rows) = (progress.position, split.rows + piece.rows);
        survey.skipped_rows += piece.skipped_rows;
        survey.splits.push(split);
        Ok(())
    }
}
