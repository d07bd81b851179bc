CREATE VIEW verdicts AS
SELECT f.run, r.label, f.source, f.object, o.function, o.verdict, o.reason, o.kind, f.configuration, o.isa,
       o.defined_in, o.line, o.microseconds / 1000.0 AS milliseconds, o.cached, d.counterexample, u.preprocessor,
       o.finding
FROM files f
JOIN runs r ON r.id = f.run
JOIN outcomes o ON o.file = f.id
LEFT JOIN findings d ON d.id = o.finding
LEFT JOIN units u ON u.id = f.unit
WHERE o.kind <> 'internal';

CREATE VIEW latest AS SELECT * FROM verdicts WHERE run = (SELECT max(id) FROM runs);

CREATE VIEW matrix AS
SELECT run, label, configuration, count(*) AS functions,
       sum(verdict = 'proved') AS proved, sum(verdict = 'bounded') AS bounded, sum(verdict = 'refuted') AS refuted,
       sum(verdict = 'unknown') AS unknown, sum(verdict = 'unsupported') AS unsupported,
       sum(verdict = 'error') AS error, sum(milliseconds) AS milliseconds
FROM verdicts WHERE kind <> 'data' GROUP BY run, configuration;

CREATE VIEW summaries AS
SELECT run, label, sum(functions) AS functions, sum(proved) AS proved, sum(bounded) AS bounded,
       sum(refuted) AS refuted, sum(unknown) AS unknown, sum(unsupported) AS unsupported, sum(error) AS error,
       sum(milliseconds) AS milliseconds
FROM matrix GROUP BY run;

CREATE VIEW obligations AS
SELECT v.run, v.source, v.object, v.function, json_extract(o.value, '$.name') AS obligation, json_extract(o.value, '$.statement') AS statement,
       json_extract(o.value, '$.result') AS result, json_extract(o.value, '$.method') AS method
FROM verdicts v JOIN findings d ON d.id = v.finding, json_each(d.obligations) o;

CREATE VIEW opinions AS
SELECT v.run, v.source, v.object, v.function, json_extract(o.value, '$.name') AS obligation, json_extract(p.value, '$.prover') AS prover,
       json_extract(p.value, '$.result') AS result, json_extract(p.value, '$.microseconds') / 1000.0 AS milliseconds
FROM verdicts v JOIN findings d ON d.id = v.finding, json_each(d.obligations) o, json_each(o.value, '$.opinions') p;

CREATE VIEW traces AS
SELECT v.run, v.source, v.object, v.function, json_extract(t.value, '$.input') AS input, json_extract(t.value, '$.side') AS side,
       s.key AS step, json_extract(s.value, '$[0]') AS place, json_extract(s.value, '$[1]') AS event
FROM verdicts v JOIN findings d ON d.id = v.finding, json_each(d.traces) t, json_each(t.value, '$.steps') s;

CREATE VIEW facts AS
SELECT v.run, v.source, v.object, v.function, json_extract(r.value, '$.name') AS relation, json_extract(r.value, '$.columns') AS columns,
       t.value AS tuple
FROM verdicts v JOIN findings d ON d.id = v.finding, json_each(d.facts) r, json_each(r.value, '$.rows') t;

CREATE VIEW stages AS
SELECT v.run, v.source, v.object, v.function, json_extract(s.value, '$[0]') AS stage, json_extract(s.value, '$[1]') / 1000.0 AS milliseconds
FROM verdicts v JOIN findings d ON d.id = v.finding, json_each(d.stages) s;
