//! Databases that this user may read and not write, such as the artefact of a build.

use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use crate::{Error, MIGRATIONS, PATIENCE, Result, Store, schema_version};

/// SQLite can read a database with a log only if the files for that are there or can be made. Without a log the file
/// is all there is, and it needs none.
fn uri(path: &Path) -> String {
    let file = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let escaped: String = file.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let mut log = file.into_os_string();
    log.push("-wal");
    let has_log = Path::new(&log).metadata().is_ok_and(|metadata| metadata.len() > 0);
    format!("file:{escaped}?{}", if has_log { "mode=ro" } else { "immutable=1" })
}

impl Store {
    /// An older one is migrated in a temporary copy.
    pub(crate) fn connect_read_only(path: &Path) -> Result<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(uri(path), flags)?;
        connection.busy_timeout(PATIENCE)?;
        let mut store = if schema_version(&connection, path)? == MIGRATIONS.len() {
            Self::of(connection, path, uri(path))
        } else {
            let no_copy = |cause| Error::Unusable(path.to_owned(), format!("cannot make a temporary copy: {cause}"));
            let folder = tempfile::tempdir().map_err(no_copy)?;
            let copy = folder.path().join("copy.db");
            connection.execute("VACUUM INTO ?", [copy.to_string_lossy()])?;
            Self {
                path: path.to_owned(),
                temporary: Some(folder),
                ..Self::connect_writable(&copy, OpenFlags::empty())?
            }
        };
        store.connection.execute_batch("PRAGMA query_only = ON")?;
        store.is_read_only = true;
        Ok(store)
    }

    pub fn is_read_only(&self) -> bool {
        self.is_read_only
    }
}
