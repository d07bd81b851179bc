//! What checking one function found. The `certify` rules turn findings into a verdict.

use lockstep_semantics::ir::Site;

#[derive(Clone, Debug, Default)]
pub struct Findings {
    /// What follows if every obligation is valid.
    pub claim: Option<Claim>,
    pub obligations: Vec<ObligationRecord>,
    /// Present only after a replay in which the source was defined and the two sides differed.
    pub counterexample: Option<Counterexample>,
    /// Why there is no proof for every input.
    pub obstacle: Option<Obstacle>,
    /// Functions and data of the unit whose own correctness the claim takes for granted.
    pub leans_on: Vec<String>,
    /// The proof object behind the obligations, as JSON.
    pub proof: Option<String>,
    /// The proof, or how far it got, as a person would write it.
    pub outline: Vec<String>,
    /// A sample of concrete runs. With a counterexample, these are its two runs.
    pub traces: Vec<Trace>,
    /// Inputs and results of the `flow` and `align` rules.
    pub facts: Vec<Relation>,
    /// Microseconds in each stage.
    pub stages: Vec<(&'static str, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    EveryInput,
    /// Runs in which no loop goes round more often than this.
    UpToIterations(u32),
}

#[derive(Clone, Debug)]
pub struct ObligationRecord {
    /// Unique within the function.
    pub name: String,
    /// What it says, in a sentence.
    pub statement: String,
    pub result: Validity,
    /// `rewriting` or `sat`.
    pub method: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Validity {
    Valid,
    Invalid,
    Open,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// Names the construct with its line, or the instruction with its address.
    Unsupported(String),
    /// Says which budget ran out or which step failed.
    Undecided(String),
    /// Bad input, or a fault inside Lockstep.
    Error(String),
}

#[derive(Clone, Debug, Default)]
pub struct Counterexample {
    /// Arguments, memory and the results of external calls, as names and values in the source language.
    pub inputs: Vec<(String, String)>,
    /// What each side does where they first differ, such as `returns 20`.
    pub source_does: String,
    pub object_does: String,
    /// Where each side made the value that differs.
    pub source_site: Site,
    pub object_site: Site,
    /// The same run in raw form, from which a driver can be written. Data has none.
    pub witness: Option<Witness>,
}

/// A run that shows a difference. Addresses are those of the replay; `objects` says what lies there.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Witness {
    /// The little-endian bytes of each argument.
    pub arguments: Vec<Vec<u8>>,
    /// Argument registers and stack bytes whose bits outside the arguments matter, by name (`x1`, `sp+8`).
    pub loose_bits: Vec<(String, u128)>,
    /// Name, address and size of each global of the source.
    pub objects: Vec<(String, u64, u64)>,
    /// The initial value of each byte outside the frames that either side touched, by address.
    pub memory: Vec<(u64, u8)>,
    /// The source's external calls, in order, up to the difference.
    pub calls: Vec<WitnessCall>,
    /// The difference shows at the last of `calls`, which has no result, and no bytes for an aggregate argument.
    pub ends_in_call: bool,
    /// What the source returns, if it does: little-endian bytes, `None` where indeterminate.
    pub result: Option<Vec<Option<u8>>>,
    /// The bytes outside the frames that either side wrote, as the source leaves them at the difference.
    pub final_memory: Vec<(u64, u8)>,
}

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct WitnessCall {
    pub callee: String,
    pub arguments: Vec<Vec<u8>>,
    pub result: Vec<u8>,
    /// Bytes that the callee writes.
    pub writes: Vec<(u64, u8)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Source,
    Object,
}

#[derive(Clone, Debug)]
pub struct Trace {
    /// The two sides of one input share it.
    pub input: u32,
    pub side: Side,
    pub steps: Vec<TraceStep>,
}

#[derive(Clone, Debug)]
pub struct TraceStep {
    pub site: Site,
    /// What happened there, such as `w0 = 21` or `calls probe(1)`.
    pub text: String,
}

#[derive(Clone, Debug)]
pub struct Relation {
    /// With its program, as in `flow.loop_head`.
    pub name: &'static str,
    pub columns: &'static [&'static str],
    pub rows: Vec<Vec<i64>>,
}

impl From<Obstacle> for Findings {
    fn from(obstacle: Obstacle) -> Self {
        Self { obstacle: Some(obstacle), ..Self::default() }
    }
}
