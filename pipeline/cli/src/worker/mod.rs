//! Workers: child processes that load a unit and check its functions, so that a crash or a runaway costs only the
//! function at hand.

mod cache;
mod serve;

use std::borrow::Cow;
use std::io::{BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use lockstep_store::{Finding, Key, PackedDetail, UnitInputs};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub use serve::run_as_child;

use crate::machine::Compiled;
use crate::provers::Panel;
use crate::unit::Item;

/// The exit codes with which a worker's watchdog ends it.
const OUT_OF_TIME: i32 = 70;
const OUT_OF_MEMORY: i32 = 71;

/// What holds for a whole run. It is the first message to a worker.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Settings {
    pub timeout: Duration,
    pub memory_megabytes: u64,
    pub certify: bool,
    pub panel: Panel,
    /// Stands for Lockstep's build and every option that a finding depends on.
    pub key: Key,
    /// A database in which to look for earlier findings.
    pub cache: Option<PathBuf>,
    pub in_process: bool,
    /// `KIND:FUNCTION`, for testing the isolation.
    pub injected_fault: Option<String>,
}

#[derive(Serialize, Deserialize)]
enum Request<'a> {
    Open {
        key: Key,
        linked: bool,
        /// Without the object.
        inputs: Cow<'a, UnitInputs>,
        /// With its hash; `None` for that of the unit before.
        object: Option<(Key, Cow<'a, [u8]>)>,
    },
    Check {
        name: String,
        key: Key,
        lineage: Key,
    },
    /// With the built-in compiler. The inputs have no object.
    Compile(Cow<'a, UnitInputs>),
}

#[derive(Serialize, Deserialize)]
enum Reply {
    Opened(Opened),
    Checked(Box<Checked>),
    Compiled(Result<Compiled, String>),
    /// The worker's last message.
    Panicked(String),
}

#[derive(Serialize, Deserialize)]
pub enum Opened {
    /// Each subject that gets a row, with the reason why it cannot be checked if there is one.
    Subjects(Vec<(Item, Option<String>)>),
    BadObject(String),
    /// With the functions that the object exports.
    BadSource(String, Vec<Item>),
}

#[derive(Serialize, Deserialize)]
pub struct Checked {
    pub finding: Finding,
    /// The local functions whose code the proof goes through.
    pub inlined: Vec<String>,
    /// `None` for a finding from the cache.
    pub detail: Option<PackedDetail>,
}

/// Why a worker gave no answer.
#[derive(Debug)]
pub enum Loss {
    /// A budget ran out.
    Exhausted(String),
    Crashed(String),
}

impl std::fmt::Display for Loss {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Loss::Exhausted(why) => f.write_str(why),
            Loss::Crashed(why) => write!(f, "a fault inside Lockstep: {why}"),
        }
    }
}

impl std::error::Error for Loss {}

fn send(pipe: &mut dyn Write, message: &impl Serialize) -> Result<()> {
    let mut frame = postcard::to_extend(message, vec![0; 4])?;
    let length = u32::try_from(frame.len() - 4)?;
    frame[..4].copy_from_slice(&length.to_le_bytes());
    pipe.write_all(&frame)?;
    Ok(pipe.flush()?)
}

fn receive<T: DeserializeOwned>(pipe: &mut dyn Read) -> Result<T> {
    let mut length = [0; 4];
    pipe.read_exact(&mut length)?;
    let mut frame = vec![0; u32::from_le_bytes(length) as usize];
    pipe.read_exact(&mut frame)?;
    Ok(postcard::from_bytes(&frame)?)
}

struct Connection {
    requests: Box<dyn Write>,
    replies: Box<dyn Read>,
    child: Option<Child>,
    /// The unit that the worker has loaded.
    unit: Option<Key>,
    /// The hash of the object that it has.
    object: Option<Key>,
}

impl Connection {
    fn start(settings: &Settings) -> Result<Self> {
        let (their_requests, requests) = std::io::pipe()?;
        let (replies, their_replies) = std::io::pipe()?;
        let child = if settings.in_process {
            crate::threads::deep().spawn(|| serve::serve(their_requests, their_replies))?;
            None
        } else {
            let mut command = Command::new(crate::version::executable()?);
            Some(command.arg("worker").stdin(their_requests).stdout(their_replies).stderr(Stdio::inherit()).spawn()?)
        };
        let mut connection = Self {
            requests: Box::new(requests),
            replies: Box::new(BufReader::new(replies)),
            child,
            unit: None,
            object: None,
        };
        send(&mut connection.requests, settings)?;
        Ok(connection)
    }

    /// Closes the pipes, which ends the worker, and waits for it.
    fn close(self) -> Option<std::process::ExitStatus> {
        drop((self.requests, self.replies));
        self.child?.wait().ok()
    }
}

/// The coordinator's end of a worker, which is started when first needed and again after it is lost.
pub struct Worker<'a> {
    settings: &'a Settings,
    connection: Option<Connection>,
}

impl<'a> Worker<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        Self { settings, connection: None }
    }

    /// An error that is a [`Loss`] concerns this request alone.
    fn ask(&mut self, request: &Request) -> Result<Reply> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => Connection::start(self.settings).context("cannot start a worker")?,
        };
        let reply = send(&mut connection.requests, request).and_then(|()| receive(&mut connection.replies));
        let panic = match reply {
            Ok(Reply::Panicked(message)) => Some(message),
            Err(_) => None,
            Ok(reply) => {
                match request {
                    Request::Open { key, object, .. } => {
                        connection.unit = Some(*key);
                        connection.object = object.as_ref().map(|(hash, _)| *hash).or(connection.object);
                    }
                    Request::Compile(_) => connection.unit = None,
                    Request::Check { .. } => {}
                }
                self.connection = Some(connection);
                return Ok(reply);
            }
        };
        let status = connection.close();
        Err(anyhow!(match (panic, status.and_then(|status| status.code())) {
            (Some(message), _) => Loss::Crashed(message),
            (None, Some(OUT_OF_TIME)) =>
                Loss::Exhausted("the time limit ran out and the check had to be stopped".into()),
            (None, Some(OUT_OF_MEMORY)) => {
                Loss::Exhausted(format!("the memory limit of {} MB ran out", self.settings.memory_megabytes))
            }
            (None, _) =>
                Loss::Crashed(status.map_or("the worker vanished".into(), |end| format!("the worker ended with {end}"))),
        }))
    }

    /// The object comes with its hash, and is sent only if the worker lacks it.
    pub fn open(&mut self, key: Key, inputs: &UnitInputs, (hash, bytes): (Key, &[u8]), linked: bool) -> Result<Opened> {
        let is_known = self.connection.as_ref().is_some_and(|connection| connection.object == Some(hash));
        let object = (!is_known).then_some((hash, Cow::Borrowed(bytes)));
        match self.ask(&Request::Open { key, linked, inputs: Cow::Borrowed(inputs), object })? {
            Reply::Opened(opened) => Ok(opened),
            _ => bail!("a worker answered out of turn"),
        }
    }

    pub fn has_open(&self, key: Key) -> bool {
        self.connection.as_ref().is_some_and(|connection| connection.unit == Some(key))
    }

    /// The keys are those under which the cache may have the answer.
    pub fn check(&mut self, name: &str, key: Key, lineage: Key) -> Result<Checked> {
        match self.ask(&Request::Check { name: name.to_owned(), key, lineage })? {
            Reply::Checked(checked) => Ok(*checked),
            _ => bail!("a worker answered out of turn"),
        }
    }

    pub fn compile(&mut self, inputs: &UnitInputs) -> Result<Compiled> {
        match self.ask(&Request::Compile(Cow::Borrowed(inputs)))? {
            Reply::Compiled(object) => object.map_err(|cause| anyhow!(cause)),
            _ => bail!("a worker answered out of turn"),
        }
    }
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.connection.take().map(Connection::close);
    }
}
