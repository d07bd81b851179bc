//! Threads with room for deep recursion, and panics as values.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::thread::ScopedJoinHandle;

/// Address space only: the pages are mapped as they are touched.
const STACK_BYTES: usize = 512 << 20;

pub fn deep() -> std::thread::Builder {
    std::thread::Builder::new().stack_size(STACK_BYTES)
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// A panic elsewhere is reported where it happens, and needs no echo here.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

thread_local! {
    /// `Some` while this thread is catching; a panic leaves its message here.
    static CAUGHT: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// The result of `work`, or the message and place of its panic. `RUST_BACKTRACE` prints the panic as well.
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let standard = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            let place = panic.location().map(|at| format!(" at {}:{}", at.file(), at.line())).unwrap_or_default();
            let message = format!("{}{place}", panic.payload_as_str().unwrap_or("panic"));
            let caught = CAUGHT.with_borrow_mut(|slot| slot.as_mut().map(|slot| *slot = message));
            if caught.is_none() || std::env::var_os("RUST_BACKTRACE").is_some_and(|level| level != "0") {
                standard(panic);
            }
        }));
    });
    let outer = CAUGHT.replace(Some(String::new()));
    let result = catch_unwind(AssertUnwindSafe(work));
    let message = CAUGHT.replace(outer).unwrap_or_default();
    result.map_err(|_| message)
}

/// Turns a panic of `work` into an error.
pub fn guarded<T>(work: impl FnOnce() -> anyhow::Result<T>) -> anyhow::Result<T> {
    catch(work).map_err(|panic| anyhow::anyhow!("a fault inside Lockstep: {panic}"))?
}

pub fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

pub fn run_deep<T: Send>(work: impl FnOnce() -> anyhow::Result<T> + Send) -> anyhow::Result<T> {
    std::thread::scope(|scope| join(deep().spawn_scoped(scope, || guarded(work))?))
}
