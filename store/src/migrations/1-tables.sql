-- One invocation of `validate`, or the shards that were merged under one label.
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    label TEXT,
    started INTEGER NOT NULL,
    version TEXT NOT NULL,
    command TEXT NOT NULL,
    shards INTEGER NOT NULL
);

-- One shard of a run; a plain run is shard 1 of 1. `token` names it across databases and `signature` its command.
CREATE TABLE parts (
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    shard INTEGER NOT NULL,
    token TEXT NOT NULL UNIQUE,
    signature BLOB NOT NULL,
    started INTEGER NOT NULL,
    finished INTEGER,
    PRIMARY KEY (run, shard)
);

-- Sources and objects by their BLAKE3 hash, compressed with zlib.
CREATE TABLE inputs (hash BLOB PRIMARY KEY, size INTEGER NOT NULL, data BLOB NOT NULL);

-- A source, as its front end saw it, with an object. `flags` is a JSON array.
CREATE TABLE units (
    id INTEGER PRIMARY KEY,
    key BLOB NOT NULL UNIQUE,
    path TEXT NOT NULL,
    source BLOB NOT NULL,
    object BLOB NOT NULL,
    flags TEXT NOT NULL,
    preprocessor TEXT
);

-- What checking one function found. Every run in which the function has this key shares the row.
CREATE TABLE findings (
    id INTEGER PRIMARY KEY,
    token BLOB NOT NULL UNIQUE,
    key BLOB,
    unit INTEGER NOT NULL REFERENCES units,
    function TEXT NOT NULL,
    microseconds INTEGER NOT NULL,
    claim TEXT,
    obstacle TEXT,
    counterexample TEXT,
    leans_on TEXT NOT NULL,
    obligations TEXT NOT NULL,
    stages TEXT NOT NULL,
    outline TEXT NOT NULL,
    proof TEXT,
    traces TEXT NOT NULL,
    facts TEXT NOT NULL,
    witness TEXT
);
CREATE INDEX findings_by_key ON findings (key);
CREATE INDEX findings_by_unit ON findings (unit);

-- A source and an object in a run. `key` is set if its outcomes may be reused.
CREATE TABLE files (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    shard INTEGER NOT NULL,
    source TEXT NOT NULL,
    object TEXT NOT NULL,
    configuration TEXT NOT NULL,
    unit INTEGER REFERENCES units,
    key BLOB,
    UNIQUE (run, source, object, configuration)
);
CREATE INDEX files_by_key ON files (key);
CREATE INDEX files_by_unit ON files (unit);

-- A verdict. Those of kind `internal` are of statics that a proof leans on.
CREATE TABLE outcomes (
    file INTEGER NOT NULL REFERENCES files ON DELETE CASCADE,
    position INTEGER NOT NULL,
    function TEXT NOT NULL,
    kind TEXT NOT NULL,
    isa TEXT NOT NULL,
    defined_in TEXT NOT NULL,
    line INTEGER NOT NULL,
    verdict TEXT NOT NULL,
    reason TEXT NOT NULL,
    microseconds INTEGER NOT NULL,
    cached INTEGER NOT NULL,
    finding INTEGER REFERENCES findings,
    PRIMARY KEY (file, position)
) WITHOUT ROWID;
CREATE INDEX outcomes_by_finding ON outcomes (finding);

-- The files that the preprocessor read for a source, as a JSON array of paths and hashes, and the unit that came of them.
CREATE TABLE manifests (key BLOB PRIMARY KEY, unit BLOB NOT NULL, headers TEXT NOT NULL) WITHOUT ROWID;
