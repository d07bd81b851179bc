//! Lockstep's Datalog programs.
