//! Locations, file listings and Parquet footers of the object stores that Hangar caches.
