-- What a run was asked to check, as JSON. Older runs have none.
ALTER TABLE runs ADD COLUMN scope TEXT;

-- Orders the runs. One that is resumed keeps its number, and becomes the newest.
ALTER TABLE runs ADD COLUMN position INTEGER NOT NULL DEFAULT 0;
UPDATE runs SET position = id;

DROP VIEW latest;
CREATE VIEW latest AS SELECT * FROM verdicts WHERE run = (SELECT id FROM runs ORDER BY position DESC LIMIT 1);

-- The rows that `lockstep facts` derives. It also makes a view for each relation, which names these columns.
CREATE TABLE program_facts (
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    relation TEXT NOT NULL,
    program TEXT NOT NULL,
    c0, c1, c2, c3, c4, c5, c6, c7
);
CREATE INDEX program_facts_by_relation ON program_facts (relation, run);
