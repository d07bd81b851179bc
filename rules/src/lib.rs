//! Lockstep's Datalog programs: facts in, facts out.

pub mod certify;
pub mod regress;
