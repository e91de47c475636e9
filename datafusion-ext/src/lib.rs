//! DataFusion tables served from the Hangar columnar cache.
