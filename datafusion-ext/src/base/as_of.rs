//! The name of a table at a point in its history.
//!
//! DataFusion tells a schema nothing of a table but its name, so `t VERSION AS OF 3` is planned as
//! the table `"t version as of 3"`.

use hangar_origin::seam::AsOf;

const VERSION: &str = " version as of ";
const TIMESTAMP: &str = " timestamp as of ";

pub(crate) fn name_as_of(table: &str, as_of: AsOf) -> String {
    match as_of {
        AsOf::Version(version) => format!("{table}{VERSION}{version}"),
        AsOf::Timestamp(micros) => format!("{table}{TIMESTAMP}{micros}"),
    }
}

/// What [`name_as_of`] was given, or else the name as it is.
pub(crate) fn split_as_of(name: &str) -> (&str, Option<AsOf>) {
    let split = |words: &str, point: fn(i64) -> AsOf| {
        let (table, number) = name.rsplit_once(words)?;
        Some((table, Some(point(number.parse().ok()?))))
    };
    let found = split(VERSION, AsOf::Version).or_else(|| split(TIMESTAMP, AsOf::Timestamp));
    found.unwrap_or((name, None))
}
