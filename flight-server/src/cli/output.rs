//! Results in each format. All of them stream, so a result need not fit in memory.

use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::{Array, ArrayRef, RecordBatch, StringArray};
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use arrow::util::pretty::pretty_format_batches_with_schema;
use futures::TryStreamExt;

use super::answer::Answer;
use super::fit::fit;
use super::{binary, json, note};

/// A table must be whole before its columns can be sized, so a long one is printed in pages.
const PAGE_ROWS: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    /// Aligned columns
    Table,
    /// A header, then a line for each row
    Csv,
    /// A line for each statement, with an array of row objects
    Json,
    /// CSV for a spreadsheet: a byte-order mark, and no text that it would run as a formula
    Excel,
    /// A Parquet file of the last statement's rows
    Parquet,
    /// An Arrow IPC file of the last statement's rows
    Arrow,
}

impl Format {
    /// Whether it is a file that holds one result, and is not for a terminal.
    pub fn is_binary(self) -> bool {
        matches!(self, Self::Parquet | Self::Arrow)
    }
}

/// A format, and how wide a table may be.
#[derive(Clone, Copy)]
pub(super) struct Style {
    pub format: Format,
    pub width: Width,
}

#[derive(Clone, Copy)]
pub(super) enum Width {
    Any,
    AtMost(usize),
    OfTerminal,
}

impl From<Format> for Style {
    fn from(format: Format) -> Self {
        let width = Width::Any;
        Self { format, width }
    }
}

/// Writes one statement's result, and returns its number of rows.
pub(super) async fn write(answer: Answer, style: Style, out: &mut dyn Write) -> Result<usize> {
    let rows = match style.format {
        Format::Parquet => binary::parquet(answer, out).await?,
        Format::Arrow => binary::arrow(answer, out).await?,
        _ => print(answer, style, out).await?,
    };
    out.flush()?;
    Ok(rows)
}

async fn print(
    answer: Answer,
    Style { format, width }: Style,
    out: &mut dyn Write,
) -> Result<usize> {
    let Answer {
        schema,
        mut batches,
    } = answer;
    let mut printer = Printer {
        format,
        width,
        schema,
        page: Vec::new(),
        rows: 0,
    };
    printer.begin(out)?;
    while let Some(batch) = batches.try_next().await? {
        printer.batch(&batch, out)?;
        // A stream that is always ready would otherwise never let Ctrl-C in.
        tokio::task::yield_now().await;
    }
    printer.end(out)?;
    Ok(printer.rows)
}

struct Printer {
    format: Format,
    width: Width,
    schema: SchemaRef,
    page: Vec<RecordBatch>,
    rows: usize,
}

impl Printer {
    fn begin(&self, out: &mut dyn Write) -> Result<()> {
        let fields = self.schema.fields();
        match self.format {
            Format::Json => out.write_all(b"[")?,
            Format::Csv | Format::Excel if !fields.is_empty() => {
                let mut line = String::new();
                for field in fields {
                    let mut name = field.name().clone();
                    if self.format == Format::Excel {
                        disarm(&mut name);
                    }
                    push_csv(&mut line, Some(&name));
                }
                out.write_all(end_csv(&mut line).as_bytes())?;
            }
            _ => {}
        }
        Ok(())
    }

    fn batch(&mut self, batch: &RecordBatch, out: &mut dyn Write) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        match self.format {
            Format::Csv | Format::Excel => csv(batch, self.format == Format::Excel, out)?,
            Format::Json => {
                out.write_all(if self.rows == 0 { b"" } else { b"," })?;
                json::write_rows(batch, out)?;
            }
            _ => {
                if self.page.iter().map(RecordBatch::num_rows).sum::<usize>() >= PAGE_ROWS {
                    self.print_page(out)?;
                }
                self.page.push(printable(batch)?);
            }
        }
        self.rows += batch.num_rows();
        Ok(())
    }

    fn end(&mut self, out: &mut dyn Write) -> Result<()> {
        match self.format {
            Format::Json => out.write_all(b"]\n")?,
            Format::Table if !self.schema.fields().is_empty() => self.print_page(out)?,
            _ => {}
        }
        Ok(())
    }

    fn print_page(&mut self, out: &mut dyn Write) -> Result<()> {
        let header = printable(&RecordBatch::new_empty(Arc::clone(&self.schema)))?.schema();
        let page = concat_batches(&header, &std::mem::take(&mut self.page))?;
        // The long text of `EXPLAIN` and `SHOW CREATE` is all that they are run for.
        let names = Vec::from_iter(header.fields().iter().map(|field| field.name().as_str()));
        let room = match self.width {
            _ if names == ["plan_type", "plan"] || names == ["table_name", "definition"] => None,
            Width::Any => None,
            Width::AtMost(room) => Some(room),
            Width::OfTerminal => terminal_size::terminal_size().map(|(width, _)| width.0.into()),
        };
        let (page, hidden) = match room {
            Some(room) => fit(&page, &self.schema, room)?,
            None => (page, 0),
        };
        let table = pretty_format_batches_with_schema(page.schema(), &[page])?;
        writeln!(out, "{table}")?;
        if hidden > 0 {
            out.flush()?;
            let all = header.fields().len();
            note(format_args!(
                "{hidden} of {all} columns do not fit; --max-width 0, or \\w in the shell, shows all"
            ));
        }
        Ok(())
    }
}

fn formatters<'a>(
    batch: &'a RecordBatch,
    options: &'a FormatOptions,
) -> Result<Vec<ArrayFormatter<'a>>, ArrowError> {
    let columns = batch.columns().iter();
    columns
        .map(|column| ArrayFormatter::try_new(column, options))
        .collect()
}

/// Every value as text that cannot steer a terminal. One that has no text shows the reason.
fn printable(batch: &RecordBatch) -> Result<RecordBatch> {
    let tame = |text: &str| {
        let mut tamed = String::with_capacity(text.len());
        for c in text.chars() {
            match c {
                c if c.is_control() && c != '\n' => tamed.extend(c.escape_default()),
                c => tamed.push(c),
            }
        }
        tamed
    };
    let options = FormatOptions::new().with_null("NULL");
    let mut columns = Vec::new();
    for (field, values) in batch
        .schema()
        .fields()
        .iter()
        .zip(formatters(batch, &options)?)
    {
        let texts = (0..batch.num_rows()).map(|row| tame(&values.value(row).to_string()));
        let texts: ArrayRef = Arc::new(StringArray::from_iter_values(texts));
        columns.push((tame(field.name()), texts));
    }
    if columns.is_empty() {
        return Ok(batch.clone());
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}

/// Arrow's CSV writer refuses nested values, and writes NULL and the empty string alike.
fn csv(batch: &RecordBatch, for_excel: bool, out: &mut dyn Write) -> Result<()> {
    // A spreadsheet takes a timestamp with a `T` in it for text.
    let timestamps = for_excel.then_some("%Y-%m-%d %H:%M:%S%.f");
    let options = FormatOptions::new()
        .with_null("NULL")
        .with_timestamp_format(timestamps);
    let columns = formatters(batch, &options)?;
    let nulls: Vec<_> = batch.columns().iter().map(|c| c.logical_nulls()).collect();
    let (mut line, mut text) = (String::new(), String::new());
    for row in 0..batch.num_rows() {
        line.clear();
        for ((values, nulls), column) in columns.iter().zip(&nulls).zip(batch.columns()) {
            text.clear();
            values.value(row).write(&mut text)?;
            let is_number = column.data_type().is_numeric() && text != "-inf";
            if for_excel && !is_number {
                disarm(&mut text);
            }
            let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
            push_csv(&mut line, (!is_null).then_some(&text));
        }
        out.write_all(end_csv(&mut line).as_bytes())?;
    }
    Ok(())
}

/// Keeps a spreadsheet from running `text` as a formula.
fn disarm(text: &mut String) {
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        text.insert(0, '\'');
    }
}

fn push_csv(line: &mut String, value: Option<&String>) {
    match value {
        None => {}
        Some(text) if text.is_empty() || text.contains([',', '"', '\n', '\r']) => {
            line.extend(["\"", &text.replace('"', "\"\""), "\""]);
        }
        Some(text) => line.push_str(text),
    }
    line.push(',');
}

fn end_csv(line: &mut String) -> &str {
    line.pop();
    line.push('\n');
    line
}
