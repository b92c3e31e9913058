-- The ledger, from version 7 to 8. It adds what each run has used, and what it takes to read one again.
-- From here on, a run may lack a total without having an error.

ALTER TABLE runs ADD COLUMN cpu_seconds REAL;
ALTER TABLE runs ADD COLUMN memory_mib REAL;
ALTER TABLE runs ADD COLUMN meter TEXT;  -- how those two were measured
ALTER TABLE runs ADD COLUMN origin TEXT;  -- the key of the run that was carried out, if this one only read it again
CREATE INDEX runs_by_origin ON runs (origin) WHERE origin IS NOT NULL;
CREATE INDEX solved_runs ON runs (digest) WHERE termination = 'normal';

-- The total of a timed run that was not cut off is its CPU time.
UPDATE runs SET cpu_seconds = total WHERE termination = 'normal' AND id IN (
    SELECT run FROM study_runs WHERE study IN (
        SELECT id FROM studies WHERE json_field(objective, 'timed') AND json_field(objective, 'problem') = 'own'
    )
);

CREATE TABLE outputs (
    run INTEGER PRIMARY KEY REFERENCES runs,
    output BLOB NOT NULL  -- packed JSON, which names its own format
);

CREATE TABLE revisions (
    algorithm TEXT NOT NULL,
    essence TEXT NOT NULL,  -- the revision without the comments and the layout of Python files
    revision TEXT NOT NULL,
    execution TEXT,  -- the essence without patterns, exit codes and the penalty
    PRIMARY KEY (algorithm, essence)
);
