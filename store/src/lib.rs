//! Lockstep's SQLite store: runs, inputs, findings and verdicts. It knows no language, ISA or prover.

mod images;
mod judged;
mod key;
mod merge;
mod program_facts;
mod read;
mod read_only;
mod records;
mod runs;
mod scope;
mod write;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use images::{ByteRange, Class, Demands, ImageAccount, InputFile};
pub use judged::{Footprint, Judged, JudgedFile, Role};
pub use key::Key;
pub use program_facts::FactWriter;
pub use records::*;
pub use runs::{ActiveRun, NewRun, Shard};
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};
pub use scope::Scope;
pub use write::{Entry, PackedDetail, PackedInput, PackedUnit};

/// "LkSt", in the header of the file.
const APPLICATION_ID: i32 = 0x4c6b_5374;

/// The script at index `n` takes a database from `user_version` `n` to `n + 1`.
const MIGRATIONS: &[&str] = &[
    include_str!("migrations/1-tables.sql"),
    include_str!("migrations/2-views.sql"),
    include_str!("migrations/3-lineage.sql"),
    include_str!("migrations/4-own.sql"),
    include_str!("migrations/5-images.sql"),
    include_str!("migrations/6-scopes.sql"),
];

/// How long to wait for another process that is writing.
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}: no such database; `lockstep validate` makes one")]
    Missing(PathBuf),
    #[error("{0}: not a Lockstep database")]
    Foreign(PathBuf),
    #[error("{0}: written by a newer Lockstep (schema {1}; this one knows up to {known})", known = MIGRATIONS.len())]
    Newer(PathBuf, usize),
    #[error("{0}: {1}")]
    Unusable(PathBuf, String),
    #[error("{0}")]
    Refused(String),
    #[error("the database failed: {0}")]
    Sqlite(#[from] rusqlite::Error),
    #[error("the database is damaged: {0}")]
    Damaged(String),
}

pub type Result<T> = std::result::Result<T, Error>;

pub struct Store {
    connection: Connection,
    path: PathBuf,
    /// The name under which another connection can attach it.
    address: String,
    is_read_only: bool,
    /// Holds the copy that stands for an older database which cannot be written.
    #[allow(dead_code, reason = "it is kept to be dropped last")]
    temporary: Option<tempfile::TempDir>,
    /// The runs that merges through this connection have added to.
    merged: std::cell::RefCell<Vec<i64>>,
}

impl Store {
    /// Opens a database, making it if there is none.
    pub fn create(path: &Path) -> Result<Self> {
        Self::connect_writable(path, OpenFlags::SQLITE_OPEN_CREATE).map_err(|error| named(error, path))
    }

    /// Opens a database that exists, for reading alone if it cannot be written. An older one is migrated; a newer or
    /// foreign one is refused untouched.
    pub fn open(path: &Path) -> Result<Self> {
        match path.metadata() {
            Err(_) => return Err(Error::Missing(path.to_owned())),
            Ok(metadata) if metadata.len() == 0 => {
                return Err(Error::Unusable(path.to_owned(), "the file is empty".into()));
            }
            Ok(_) => {}
        }
        let connected = match Self::connect_writable(path, OpenFlags::empty()) {
            Err(Error::Sqlite(cause))
                if matches!(cause.sqlite_error_code(), Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen)) =>
            {
                Self::connect_read_only(path)
            }
            other => other,
        };
        connected.map_err(|error| named(error, path))
    }

    fn of(connection: Connection, path: &Path, address: String) -> Self {
        connection.set_prepared_statement_cache_capacity(32);
        Self {
            connection,
            path: path.to_owned(),
            address,
            is_read_only: false,
            temporary: None,
            merged: Default::default(),
        }
    }

    fn connect_writable(path: &Path, flags: OpenFlags) -> Result<Self> {
        let flags =
            flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX | OpenFlags::SQLITE_OPEN_URI;
        // An absolute path is never taken for `:memory:` or a URI.
        let file = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let connection = Connection::open_with_flags(&file, flags)?;
        if connection.is_readonly(rusqlite::MAIN_DB)? {
            let code = rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_READONLY);
            return Err(rusqlite::Error::SqliteFailure(code, Some("the file cannot be written".into())).into());
        }
        connection.busy_timeout(PATIENCE)?;
        let mut store = Self::of(connection, path, file.to_string_lossy().into_owned());
        store.migrate()?;
        Ok(store)
    }

    fn migrate(&mut self) -> Result<()> {
        let version = schema_version(&self.connection, &self.path)?;
        self.connection.execute_batch("PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON")?;
        if version == MIGRATIONS.len() {
            return Ok(());
        }
        self.enter_wal_mode()?;
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        // Another process may have migrated it while this one waited for the lock.
        for script in &MIGRATIONS[schema_version(&transaction, &self.path)?..] {
            transaction.execute_batch(script)?;
        }
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", MIGRATIONS.len())?;
        Ok(transaction.commit()?)
    }

    /// SQLite does not wait for the lock that this change needs, so two new runs can collide on it.
    fn enter_wal_mode(&self) -> Result<()> {
        let began = Instant::now();
        loop {
            match self.connection.pragma_update(None, "journal_mode", "WAL") {
                Err(cause)
                    if cause.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) && began.elapsed() < PATIENCE =>
                {
                    std::thread::sleep(Duration::from_millis(5));
                }
                other => return Ok(other?),
            }
        }
    }

    fn transaction(&self) -> Result<rusqlite::Transaction<'_>> {
        if self.is_read_only {
            return Err(Error::Unusable(self.path.clone(), "the database cannot be written".into()));
        }
        Ok(rusqlite::Transaction::new_unchecked(&self.connection, TransactionBehavior::Immediate)?)
    }

    /// Does all of `work` or none of it.
    fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let transaction = self.transaction()?;
        let value = work()?;
        transaction.commit()?;
        Ok(value)
    }

    fn execute(&self, sql: &str, parameters: impl rusqlite::Params) -> Result<usize> {
        Ok(self.connection.prepare_cached(sql)?.execute(parameters)?)
    }

    fn all<T>(
        &self,
        sql: &str,
        parameters: impl rusqlite::Params,
        read: impl FnMut(&rusqlite::Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.connection.prepare_cached(sql)?.query_and_then(parameters, read)?.collect()
    }

    fn first<T>(
        &self,
        sql: &str,
        parameters: impl rusqlite::Params,
        read: impl FnMut(&rusqlite::Row) -> Result<T>,
    ) -> Result<Option<T>> {
        self.connection.prepare_cached(sql)?.query_and_then(parameters, read)?.next().transpose()
    }
}

/// SQLite's errors do not say which file they are about.
fn named(error: Error, path: &Path) -> Error {
    match error {
        Error::Sqlite(cause) if cause.sqlite_error_code() == Some(ErrorCode::NotADatabase) => {
            Error::Foreign(path.to_owned())
        }
        Error::Sqlite(cause) => Error::Unusable(path.to_owned(), cause.to_string()),
        other => other,
    }
}

fn schema_version(connection: &Connection, path: &Path) -> Result<usize> {
    let (application, version, tables): (i32, i64, i64) = connection.query_row(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| row.try_into(),
    )?;
    match (application, usize::try_from(version)) {
        (0, Ok(0)) if tables == 0 => Ok(0),
        (APPLICATION_ID, Ok(version)) if version <= MIGRATIONS.len() => Ok(version),
        (APPLICATION_ID, Ok(version)) => Err(Error::Newer(path.to_owned(), version)),
        _ => Err(Error::Foreign(path.to_owned())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn database(setup: &str) -> (tempfile::TempDir, PathBuf) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("test.db");
        Connection::open(&path).unwrap().execute_batch(setup).unwrap();
        (folder, path)
    }

    fn refusal(path: &Path) -> Error {
        let before = std::fs::read(path).unwrap();
        let error = Store::create(path).err().expect("the database is refused");
        assert_eq!(std::fs::read(path).unwrap(), before);
        error
    }

    #[test]
    fn an_older_database_is_migrated_and_keeps_its_runs() {
        let (_folder, path) = database(&format!(
            "{} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1;
             INSERT INTO runs VALUES (1, 'old', 0, '0', 'validate', 1)",
            MIGRATIONS[0]
        ));
        let store = Store::open(&path).unwrap();
        assert_eq!(store.runs().unwrap()[0].label.as_deref(), Some("old"));
        for view in
            ["verdicts", "latest", "matrix", "summaries", "obligations", "opinions", "traces", "facts", "stages"]
        {
            let rows = store.first(&format!("SELECT count(*) FROM {view}"), [], |row| Ok(row.get(0)?));
            assert_eq!(rows.unwrap(), Some(0));
        }
    }

    #[test]
    fn newer_and_foreign_databases_are_refused_untouched() {
        let (_folder, path) = database(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 99"));
        assert!(matches!(refusal(&path), Error::Newer(_, 99)));
        let (_folder, path) = database("CREATE TABLE recipes (name TEXT)");
        assert!(matches!(refusal(&path), Error::Foreign(_)));
        std::fs::write(&path, "plain text, and long enough to hold the header of a database\n".repeat(9)).unwrap();
        assert!(matches!(refusal(&path), Error::Foreign(_)));
    }
}
