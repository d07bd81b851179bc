//! Lexing and diagnostics shared by Lockstep's front ends.
