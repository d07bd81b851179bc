//! Lockstep's SQLite store.
