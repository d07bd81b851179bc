//! Running a policy: its handlers, a kernel that calls them, and a workload that keeps the kernel busy.

mod machine;
mod simulation;
mod system;
mod timeline;
mod workload;

pub use machine::Machine;
pub use system::Stopped;
#[cfg(test)]
pub use system::System;
pub use timeline::Simulation;
pub use workload::Workload;
