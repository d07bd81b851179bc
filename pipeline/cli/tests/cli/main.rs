//! The `lockstep` command, as its users run it.

mod bad_input;
mod bossa;
mod browser;
mod builds;
mod cache;
mod campaigns;
mod cases;
mod evidence;
mod gate;
mod images;
mod inputs;
mod languages;
mod limits;
mod mixed;
mod programs;
mod queries;
mod released;
mod reports;
mod sandbox;
mod saved_forms;
mod scale;
mod statics;
mod verdicts;
