-- The ledger, from version 4 to 5. It adds what it takes to find a run, to repeat it, and to merge and tidy workspaces.

ALTER TABLE runs ADD COLUMN run_key TEXT;  -- its name in any workspace
UPDATE runs SET run_key = run_key_of(digest, configuration, seed);
CREATE INDEX runs_by_key ON runs (run_key);
CREATE INDEX failed_runs ON runs (id) WHERE error IS NOT NULL;

-- The same run as another workspace computed it. Its solution is kept only if its result differs.
CREATE TABLE repeats (
    run INTEGER NOT NULL REFERENCES runs,
    host TEXT NOT NULL,
    finished REAL NOT NULL,
    provenance INTEGER NOT NULL REFERENCES provenances,
    total REAL NOT NULL,
    metrics TEXT NOT NULL,
    solution BLOB,
    PRIMARY KEY (run, host, finished)
);

-- Each state in which a study has run: its keys, and the files that it read.
CREATE TABLE versions (
    study INTEGER NOT NULL REFERENCES studies,
    stamp TEXT NOT NULL,
    record BLOB NOT NULL,  -- packed JSON, which names its own format
    is_trusted INTEGER NOT NULL,  -- 0 if it came from an archive
    recorded REAL NOT NULL,
    PRIMARY KEY (study, stamp)
);

CREATE TABLE files (sha256 TEXT PRIMARY KEY, content BLOB NOT NULL);  -- packed copies of such files

-- What must follow outside the ledger from a change in it. Doing a chore twice does no harm.
CREATE TABLE chores (
    id INTEGER PRIMARY KEY,
    uri TEXT,  -- for a chore in MLflow, as in `addresses`
    action TEXT NOT NULL,
    details TEXT NOT NULL
);
