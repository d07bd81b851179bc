-- The local functions whose code a proof went through, as a JSON array.
ALTER TABLE findings ADD COLUMN inlined TEXT NOT NULL DEFAULT '[]';

-- `own` is the verdict on the subject's own bytes. Older runs did not record it, and a verdict is never stronger.
ALTER TABLE outcomes ADD COLUMN own TEXT;
-- The subject's bytes, and as JSON the rest of what is known of them.
ALTER TABLE outcomes ADD COLUMN size INTEGER NOT NULL DEFAULT 0;
ALTER TABLE outcomes ADD COLUMN footprint TEXT;

DROP VIEW verdicts;
CREATE VIEW verdicts AS
SELECT f.run, r.label, f.source, f.object, o.function, o.verdict, o.reason, o.kind, f.configuration, o.isa,
       o.defined_in, o.line, o.microseconds / 1000.0 AS milliseconds, o.cached, d.counterexample, u.preprocessor,
       o.finding, coalesce(o.own, o.verdict) AS own, o.size
FROM files f
JOIN runs r ON r.id = f.run
JOIN outcomes o ON o.file = f.id
LEFT JOIN findings d ON d.id = o.finding
LEFT JOIN units u ON u.id = f.unit
WHERE o.kind <> 'internal';

DROP VIEW matrix;
CREATE VIEW matrix AS
SELECT run, label, configuration, sum(counted) AS functions,
       sum(counted AND verdict = 'proved') AS proved, sum(counted AND verdict = 'bounded') AS bounded,
       sum(counted AND verdict = 'refuted') AS refuted, sum(counted AND verdict = 'unknown') AS unknown,
       sum(counted AND verdict = 'unsupported') AS unsupported, sum(counted AND verdict = 'error') AS error,
       sum(milliseconds) AS milliseconds, sum(size) AS code_bytes, sum(size * (own = 'proved')) AS proved_bytes
FROM (SELECT *, kind <> 'static' AS counted FROM verdicts WHERE kind <> 'data') GROUP BY run, configuration;

DROP VIEW summaries;
CREATE VIEW summaries AS
SELECT run, label, sum(functions) AS functions, sum(proved) AS proved, sum(bounded) AS bounded,
       sum(refuted) AS refuted, sum(unknown) AS unknown, sum(unsupported) AS unsupported, sum(error) AS error,
       sum(milliseconds) AS milliseconds, sum(code_bytes) AS code_bytes, sum(proved_bytes) AS proved_bytes
FROM matrix GROUP BY run;
