//! Runs both sides on one concrete input. Only a difference found here refutes a function.

mod compare;
mod computed;
mod events;
mod faults;
mod input;
mod layout;
mod library;
mod lockstep;
mod model;
mod report;
mod sensible;
mod system;
mod visits;

pub use input::{Input, Style, constants_of};
pub use layout::Layout;
pub use lockstep::{Ending, Options, Replay, replay};
pub use model::realise;
pub use report::{counterexample, shrink, traces};
pub use visits::{Item, Visit};
