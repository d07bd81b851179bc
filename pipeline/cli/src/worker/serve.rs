//! The worker's end.

use std::borrow::Cow;
use std::io::{BufReader, Read, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use lockstep_checker::{Budget, Unit};
use lockstep_store::{Finding, Key, Store, UnitInputs, Validity};

use super::cache::Cache;
use super::{Checked, OUT_OF_MEMORY, OUT_OF_TIME, Opened, Reply, Request, Settings, receive, send};
use crate::memory::{WATCH_INTERVAL, end_descendants, resident_megabytes};
use crate::second_look::{Origin, SecondLook};
use crate::threads;
use crate::unit::{Loaded, Loader, Rejection};

const LOADING_LIMIT: Duration = Duration::from_secs(120);

/// When the request at hand must end, and the megabytes that the process may hold.
static LIMITS: Mutex<Option<(Instant, u64)>> = Mutex::new(None);

fn set_limits(limits: Option<(Instant, u64)>) {
    *threads::lock(&LIMITS) = limits;
}

/// Serves the parent on the standard streams, while this thread keeps watch.
pub fn run_as_child() -> Result<u8> {
    let first_parent = parent();
    threads::deep().spawn(|| {
        let served = serve(std::io::stdin().lock(), std::io::stdout().lock());
        std::process::exit(served.is_err().into())
    })?;
    loop {
        std::thread::sleep(WATCH_INTERVAL);
        let status = match *threads::lock(&LIMITS) {
            _ if parent() != first_parent => crate::exit::FAILED.into(),
            Some((deadline, _)) if Instant::now() > deadline => OUT_OF_TIME,
            Some((_, megabytes)) if resident_megabytes(std::process::id()) > megabytes => OUT_OF_MEMORY,
            _ => continue,
        };
        // An outside prover would otherwise go on alone.
        end_descendants(std::process::id());
        std::process::exit(status);
    }
}

/// A process gets another parent when its own has ended. Elsewhere than on Unix it ends at its next reply.
fn parent() -> u32 {
    #[cfg(unix)]
    return std::os::unix::process::parent_id();
    #[cfg(not(unix))]
    0
}

pub fn serve(requests: impl Read, mut replies: impl Write) -> Result<()> {
    let mut requests = BufReader::new(requests);
    let settings: Settings = receive(&mut requests)?;
    let cache = settings.cache.as_deref().map(Store::open).transpose()?.map(Cache::new);
    let mut server = Server { requests: &mut requests, replies: &mut replies, settings, cache };
    // After a panic nothing that the worker holds can be trusted, so it reports and ends.
    match threads::catch(|| server.run()) {
        Ok(Ok(())) => Ok(()),
        Ok(Err(cause)) => send(&mut replies, &Reply::Panicked(format!("{cause:#}"))),
        Err(message) => send(&mut replies, &Reply::Panicked(message)),
    }
}

fn load<'l>(
    loader: &'l mut Loader,
    inputs: &UnitInputs,
    object: Option<(Key, Cow<[u8]>)>,
) -> Result<&'l Loaded, Rejection> {
    if let Some((hash, bytes)) = object {
        loader.set_object(hash, bytes.into_owned());
    }
    loader.load(inputs)
}

struct Server<'a> {
    requests: &'a mut dyn Read,
    replies: &'a mut dyn Write,
    settings: Settings,
    cache: Option<Cache>,
}

impl Server<'_> {
    /// Replies and waits for the next request, which is `None` when the parent has no more.
    fn reply(&mut self, reply: Reply) -> Result<Option<Request<'static>>> {
        set_limits(None);
        send(self.replies, &reply)?;
        Ok(receive(self.requests).ok())
    }

    fn allow(&self, time: Duration) {
        set_limits(Some((Instant::now() + time, self.settings.memory_megabytes)));
    }

    /// The checker keeps to its budget and its clock. This catches what it cannot interrupt.
    fn allow_one_search(&self) {
        self.allow(self.settings.timeout.saturating_mul(Budget::RUNAWAY_FACTOR + 1) + Duration::from_secs(3));
    }

    fn run(&mut self) -> Result<()> {
        let mut loader = Loader::default();
        let mut next = receive(self.requests).ok();
        while let Some(request) = next {
            self.allow(LOADING_LIMIT);
            next = match request {
                Request::Open { linked, inputs, object, .. } => match load(&mut loader, &inputs, object) {
                    Ok(loaded) => self.serve_unit(loaded, linked)?,
                    Err(Rejection::Object(cause)) => self.reply(Reply::Opened(Opened::BadObject(cause)))?,
                    Err(Rejection::Source(cause, exported)) => {
                        self.reply(Reply::Opened(Opened::BadSource(cause, exported)))?
                    }
                },
                Request::Compile(inputs) => {
                    let object = crate::machine::compile(&inputs).map_err(|cause| format!("{cause:#}"));
                    self.reply(Reply::Compiled(object))?
                }
                Request::Check { name, .. } => bail!("no unit is open for {name}"),
            };
        }
        Ok(())
    }

    /// Returns the first request that is not for this unit.
    fn serve_unit(&mut self, loaded: &Loaded, linked: bool) -> Result<Option<Request<'static>>> {
        let unit = loaded.unit();
        let mut next = self.reply(Reply::Opened(Opened::Subjects(loaded.subjects(&unit, linked))))?;
        while let Some(Request::Check { name, key, lineage }) = &next {
            self.allow_one_search();
            let checked = self.check(loaded, &unit, name, *key, *lineage)?;
            next = self.reply(Reply::Checked(Box::new(checked)))?;
        }
        Ok(next)
    }

    fn check(&mut self, loaded: &Loaded, unit: &Unit, name: &str, key: Key, lineage: Key) -> Result<Checked> {
        self.inject_fault(name);
        if let Some(cache) = &mut self.cache
            && let Some(finding) = cache.find(key, lineage, loaded, name)?
        {
            return Ok(Checked { inlined: cache.inlined(&finding)?, finding, detail: None });
        }
        let began = Instant::now();
        let budget = Budget { timeout: self.settings.timeout };
        unit.prepare(name, budget, &mut || self.allow_one_search());
        self.allow_one_search();
        let findings = unit.check(name, budget);
        let inlined = findings.proof.as_deref().map_or(Vec::new(), |proof| unit.inlined(name, proof));
        let (mut finding, detail) = loaded.record(findings, began.elapsed());
        if let Some(proof) = detail.proof.as_deref().filter(|_| finding.counterexample.is_none()) {
            // Finding the proof had its own budget, and checking it again must not fail for want of one.
            let look = SecondLook {
                origin: Origin::Pair(loaded, unit),
                name,
                proof,
                budget: Budget { timeout: budget.timeout * 2 },
            };
            let is_closed = self.consult_provers(&look, &mut finding)?;
            if is_closed || self.settings.certify && finding.claim.is_some() {
                self.allow(LOADING_LIMIT + look.budget.timeout);
                let (obstacle, again) =
                    (finding.obstacle.take().filter(|_| !is_closed), look.decide(&finding, self.settings.certify));
                finding = Finding {
                    obstacle: again.obstacle.or(obstacle),
                    microseconds: began.elapsed().as_micros() as u64,
                    ..again
                };
            }
        }
        Ok(Checked { finding, detail: Some(detail.pack().with_inlined(&inlined)), inlined })
    }

    /// Tries the outside provers on what is open, and says whether they found it all valid.
    fn consult_provers(&self, look: &SecondLook, finding: &mut Finding) -> Result<bool> {
        let panel = &self.settings.panel;
        let has = |result| finding.obligations.iter().any(|obligation| obligation.result == result);
        if panel.is_empty() || has(Validity::Invalid) || !has(Validity::Open) {
            return Ok(false);
        }
        self.allow(LOADING_LIMIT + look.budget.timeout);
        let rechecked;
        (rechecked, finding.obligations) = look.formulas(finding);
        for obligation in finding.obligations.iter_mut().filter(|obligation| obligation.result == Validity::Open) {
            self.allow(LOADING_LIMIT + panel.patience());
            if panel.consult(&rechecked, obligation)?.iter().all(|opinion| opinion.result != Validity::Valid) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn inject_fault(&self, name: &str) {
        match self.settings.injected_fault.as_ref().and_then(|fault| fault.split_once(':')) {
            Some(("panic", victim)) if victim == name => panic!("injected"),
            Some(("abort", victim)) if victim == name => std::process::abort(),
            Some(("hang", victim)) if victim == name => std::thread::sleep(Duration::MAX),
            _ => {}
        }
    }
}
