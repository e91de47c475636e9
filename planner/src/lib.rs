//! Layouts, plans, allocation and the layout optimizer of the Hangar cache.
