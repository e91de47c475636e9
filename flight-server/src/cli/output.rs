//! Results as a table, CSV or JSON. All three stream, so a result need not fit in memory.

use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::{Array, ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use arrow::util::pretty::pretty_format_batches_with_schema;
use futures::TryStreamExt;

use super::answer::Answer;
use super::json;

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
}

/// Writes one statement's result, and returns its number of rows.
pub(super) async fn write(answer: Answer, format: Format, out: &mut dyn Write) -> Result<usize> {
    let Answer {
        schema,
        mut batches,
    } = answer;
    let mut printer = Printer {
        format,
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
    out.flush()?;
    Ok(printer.rows)
}

struct Printer {
    format: Format,
    schema: SchemaRef,
    page: Vec<RecordBatch>,
    rows: usize,
}

impl Printer {
    fn begin(&self, out: &mut dyn Write) -> Result<()> {
        let fields = self.schema.fields();
        match self.format {
            Format::Json => out.write_all(b"[")?,
            Format::Csv if !fields.is_empty() => {
                let mut line = String::new();
                fields
                    .iter()
                    .for_each(|field| push_csv(&mut line, Some(field.name())));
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
            Format::Csv => csv(batch, out)?,
            Format::Json => {
                out.write_all(if self.rows == 0 { b"" } else { b"," })?;
                json::write_rows(batch, out)?;
            }
            Format::Table => {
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
        let table = pretty_format_batches_with_schema(header, &std::mem::take(&mut self.page))?;
        Ok(writeln!(out, "{table}")?)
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
fn csv(batch: &RecordBatch, out: &mut dyn Write) -> Result<()> {
    let options = FormatOptions::new().with_null("NULL");
    let columns = formatters(batch, &options)?;
    let nulls: Vec<_> = batch.columns().iter().map(|c| c.logical_nulls()).collect();
    let (mut line, mut text) = (String::new(), String::new());
    for row in 0..batch.num_rows() {
        line.clear();
        for (values, nulls) in columns.iter().zip(&nulls) {
            text.clear();
            values.value(row).write(&mut text)?;
            let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
            push_csv(&mut line, (!is_null).then_some(&text));
        }
        out.write_all(end_csv(&mut line).as_bytes())?;
    }
    Ok(())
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
