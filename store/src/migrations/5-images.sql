-- A linked image in a run. `inputs` is a JSON array of the files behind it, with their hashes.
CREATE TABLE images (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    shard INTEGER NOT NULL,
    object TEXT NOT NULL,
    inputs TEXT NOT NULL,
    UNIQUE (run, object)
);

-- Each loadable byte of an image lies in one row.
CREATE TABLE image_ranges (
    image INTEGER NOT NULL REFERENCES images ON DELETE CASCADE,
    address INTEGER NOT NULL,
    size INTEGER NOT NULL,
    symbol TEXT,
    class TEXT NOT NULL,
    verdict TEXT,
    origin TEXT,
    PRIMARY KEY (image, address)
) WITHOUT ROWID;

-- The `--require` of a run and the text of its `--waivers`.
CREATE TABLE demands (run INTEGER PRIMARY KEY REFERENCES runs ON DELETE CASCADE, required REAL, waivers TEXT);

CREATE VIEW ranges AS
SELECT i.run, i.object, r.address, r.size, r.symbol, r.class, r.verdict, r.origin
FROM images i JOIN image_ranges r ON r.image = i.id;
