//! Common functions that DataFusion lacks, with the meaning that they have in DuckDB.

mod arg_max;
mod count_if;
mod date_parts;
mod date_spans;
mod date_text;
mod moments;
mod scalar;

use std::cmp::Ordering;

use datafusion::logical_expr::{AggregateUDF, ScalarUDF};

use self::arg_max::ArgMax;
use self::count_if::CountIf;

pub(super) fn scalar_functions() -> impl Iterator<Item = ScalarUDF> {
    let all = date_parts::all().into_iter().chain(date_spans::all());
    all.chain(date_text::all())
}

pub(super) fn aggregate_functions() -> impl Iterator<Item = AggregateUDF> {
    let counts = ["count_if", "countif"].map(|name| CountIf::new(name).into());
    let greatest =
        ["arg_max", "argmax", "max_by"].map(|it| ArgMax::new(it, Ordering::Greater).into());
    let least = ["arg_min", "argmin", "min_by"].map(|it| ArgMax::new(it, Ordering::Less).into());
    counts.into_iter().chain(greatest).chain(least)
}
