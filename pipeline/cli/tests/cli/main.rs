//! The `lockstep` command, as its users run it.

mod bad_input;
mod bossa;
mod browser;
mod cache;
mod evidence;
mod inputs;
mod languages;
mod programs;
mod reports;
mod sandbox;
mod scale;
mod verdicts;
