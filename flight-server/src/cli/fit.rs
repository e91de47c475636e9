//! Narrows a table to the terminal: long text is cut short first, and then middle columns go.

use std::sync::Arc;

use anyhow::Result;
use arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::datatypes::Schema;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

const CUT: &str = "…";
/// Text is not cut to less than this.
const NARROWEST: usize = 16;
/// The rule and the spaces that each column takes besides its text.
const FRAME: usize = 3;

/// `page` in at most `room` characters a line, if one column can be, and how many columns are left
/// out. Its columns are text, and `schema` has their true types: a number is never cut.
pub(super) fn fit(
    page: &RecordBatch,
    schema: &Schema,
    room: usize,
) -> Result<(RecordBatch, usize)> {
    let names = Vec::from_iter(
        page.schema_ref()
            .fields()
            .iter()
            .map(|it| it.name().as_str()),
    );
    let cells = |at: usize| page.column(at).as_string::<i32>().iter().flatten();
    let spans = (0..names.len()).map(|at| {
        let values = cells(at).map(width).max().unwrap_or(0);
        let whole = values.max(width(names[at]));
        let uncut = if schema.field(at).data_type().is_primitive() {
            values
        } else {
            0
        };
        (whole.min(uncut.max(NARROWEST)), whole)
    });
    let spans = Vec::from_iter(spans);
    let widths = share(&spans, room);

    let mut columns: Vec<(String, ArrayRef)> = Vec::new();
    for (at, width) in widths.iter().enumerate() {
        if let Some(width) = *width {
            let texts = StringArray::from_iter_values(cells(at).map(|text| cut(text, width)));
            columns.push((cut(names[at], width), Arc::new(texts)));
        } else if widths[at - 1].is_some() {
            columns.push((
                CUT.into(),
                Arc::new(StringArray::from(vec![CUT; page.num_rows()])),
            ));
        }
    }
    let hidden = widths.iter().filter(|width| width.is_none()).count();
    Ok((RecordBatch::try_from_iter(columns)?, hidden))
}

/// The width of each column that is shown, from its least and its whole width. The first always is.
fn share(spans: &[(usize, usize)], room: usize) -> Vec<Option<usize>> {
    let mut shown = Vec::from_iter(0..spans.len());
    let capped = |at: usize, cap: usize| cap.clamp(spans[at].0, spans[at].1);
    let line = |shown: &[usize], cap: usize| {
        let gap = if shown.len() < spans.len() {
            FRAME + 1
        } else {
            0
        };
        1 + gap
            + shown
                .iter()
                .map(|&at| FRAME + capped(at, cap))
                .sum::<usize>()
    };
    // No more than this many could fit, and taking thousands out one by one would be slow.
    let most = room / FRAME + 2;
    if shown.len() > 2 * most {
        shown.drain(most..spans.len() - most);
    }
    while shown.len() > 1 && line(&shown, 0) > room {
        shown.remove(shown.len() / 2);
    }
    let widest = spans.iter().map(|span| span.1).max().unwrap_or(0);
    let cap = (0..=widest.min(room))
        .rfind(|&cap| line(&shown, cap) <= room)
        .unwrap_or(0);
    (0..spans.len())
        .map(|at| shown.contains(&at).then(|| capped(at, cap)))
        .collect()
}

fn width(text: &str) -> usize {
    text.lines().map(UnicodeWidthStr::width).max().unwrap_or(0)
}

fn cut(text: &str, room: usize) -> String {
    let line = |line: &str| {
        if line.width() <= room {
            return line.to_owned();
        }
        let mut used = 0;
        let kept = line.chars().take_while(|c| {
            used += c.width().unwrap_or(0);
            used < room
        });
        String::from_iter(kept) + CUT
    };
    Vec::from_iter(text.split('\n').map(line)).join("\n")
}
