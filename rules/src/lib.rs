//! Lockstep's Datalog programs: facts in, facts out.

pub mod align;
pub mod certify;
pub mod flow;
pub mod regress;
pub mod whole;
