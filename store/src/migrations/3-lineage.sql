-- Shared by the findings of one function in successive versions of its file.
ALTER TABLE findings ADD COLUMN lineage BLOB;
CREATE INDEX findings_by_lineage ON findings (lineage);
