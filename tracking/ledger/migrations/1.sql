-- The ledger, version 1. Content is JSON; `content`, `plan` and `trace` are also deflated.

CREATE TABLE workspace (id TEXT NOT NULL);
INSERT INTO workspace VALUES (lower(hex(randomblob(8))));

-- What was computed. None of it belongs to a study.

CREATE TABLE instances (digest TEXT PRIMARY KEY, name TEXT NOT NULL, content BLOB NOT NULL);

CREATE TABLE configurations (
    key TEXT PRIMARY KEY,
    algorithm TEXT NOT NULL,
    revision TEXT NOT NULL,
    params TEXT NOT NULL,
    budget TEXT NOT NULL
);

CREATE TABLE provenances (id INTEGER PRIMARY KEY, facts TEXT NOT NULL UNIQUE);

CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    digest TEXT NOT NULL REFERENCES instances,
    configuration TEXT NOT NULL REFERENCES configurations,
    seed INTEGER NOT NULL,  -- -1 for an algorithm without randomness
    error TEXT,  -- a run with an error has no cost
    total REAL, travel REAL, early REAL, late REAL, overtime REAL, shortfall REAL, shared INTEGER,
    evaluations INTEGER,
    seconds REAL,
    bound REAL,
    host TEXT NOT NULL,
    provenance INTEGER NOT NULL REFERENCES provenances,
    finished REAL NOT NULL,
    UNIQUE (digest, configuration, seed)
);

CREATE TABLE details (run INTEGER PRIMARY KEY REFERENCES runs, plan BLOB, trace BLOB);

CREATE TABLE baselines (
    digest TEXT PRIMARY KEY REFERENCES instances,
    total REAL NOT NULL, travel REAL, early REAL, late REAL, overtime REAL, shortfall REAL, shared INTEGER,
    bound REAL,
    origin TEXT NOT NULL,
    bound_origin TEXT,
    seconds REAL NOT NULL,  -- spent on it in this workspace
    attempts INTEGER NOT NULL,
    plan BLOB NOT NULL,
    updated REAL NOT NULL
);

-- Which study asked for what. What an edited study no longer asks for stays, with `current` = 0.

CREATE TABLE studies (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    kind TEXT NOT NULL,  -- sweep, tuning or baselines
    definition TEXT NOT NULL,  -- the study file's text
    command TEXT NOT NULL,
    planned INTEGER NOT NULL,
    notes TEXT NOT NULL DEFAULT '{}',
    provenance INTEGER NOT NULL REFERENCES provenances,
    created REAL NOT NULL,
    updated REAL NOT NULL
);

CREATE TABLE study_instances (
    study INTEGER NOT NULL REFERENCES studies,
    name TEXT NOT NULL,
    digest TEXT NOT NULL REFERENCES instances,
    base TEXT NOT NULL,  -- the name before `settings` were applied
    settings TEXT NOT NULL,
    position INTEGER NOT NULL,
    current INTEGER NOT NULL,
    PRIMARY KEY (study, name, digest)
);

CREATE TABLE study_configurations (
    study INTEGER NOT NULL REFERENCES studies,
    configuration TEXT NOT NULL REFERENCES configurations,
    label TEXT NOT NULL,
    family TEXT NOT NULL,  -- the label of its [[algorithms]] entry
    notes TEXT NOT NULL,
    position INTEGER NOT NULL,
    current INTEGER NOT NULL,
    PRIMARY KEY (study, configuration)
);

CREATE TABLE members (
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL REFERENCES studies,
    run INTEGER NOT NULL REFERENCES runs,
    instance TEXT NOT NULL,
    stage TEXT NOT NULL,  -- empty in a sweep; train, final or test in a tuning
    current INTEGER NOT NULL,
    UNIQUE (study, run, instance)
);
CREATE INDEX members_in_order ON members (study, id);

-- What MLflow has been given.

CREATE TABLE destinations (
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL REFERENCES studies,
    experiment TEXT NOT NULL,  -- its id and creation time, which identify it under any URI
    UNIQUE (study, experiment)
);

CREATE TABLE addresses (  -- where each URI last led, to count what waits while it is down
    study INTEGER NOT NULL REFERENCES studies,
    uri TEXT NOT NULL,  -- without credentials; empty for the workspace's own database
    destination INTEGER NOT NULL REFERENCES destinations,
    PRIMARY KEY (study, uri)
);

CREATE TABLE deliveries (
    destination INTEGER NOT NULL REFERENCES destinations,
    entry TEXT NOT NULL,
    mlflow_run TEXT NOT NULL,
    stamp TEXT NOT NULL,  -- what the entry looked like when it was delivered; empty until it is whole
    revision INTEGER NOT NULL,
    PRIMARY KEY (destination, entry)
) WITHOUT ROWID;
