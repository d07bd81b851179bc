//! Lockstep's built-in compiler.
