"""Checks Hangar's answers to random SQL against DuckDB's. docs/drills.md describes it."""
