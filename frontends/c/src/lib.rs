//! Lockstep's C front end.
