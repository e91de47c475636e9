//! The Hangar node: a columnar cache for Parquet, served over Arrow Flight and SQL.
