-- The ledger, from version 2 to 3. It no longer knows a problem: a run has a total and named metrics, and a
-- study says what they mean. All earlier studies are about routing.
-- `json_of`, `json_field` and `json_only` are functions of ours, as SQLite's own may be missing or round.

CREATE TABLE new_runs (
    id INTEGER PRIMARY KEY,
    digest TEXT NOT NULL REFERENCES instances,
    configuration TEXT NOT NULL REFERENCES configurations,
    seed INTEGER NOT NULL,  -- -1 for an algorithm without randomness
    error TEXT,  -- a run with an error has no total
    total REAL,
    metrics TEXT,  -- further numbers, by name
    evaluations INTEGER,
    seconds REAL,
    bound REAL,
    note TEXT,
    host TEXT NOT NULL,
    provenance INTEGER NOT NULL REFERENCES provenances,
    finished REAL NOT NULL,
    UNIQUE (digest, configuration, seed)
);
INSERT INTO new_runs SELECT
    id, digest, configuration, seed, error, total,
    CASE WHEN total IS NOT NULL THEN json_of(
        'travel', travel, 'early', early, 'late', late, 'overtime', overtime, 'shortfall', shortfall, 'shared', shared
    ) END,
    evaluations, seconds, bound, note, host, provenance, finished
FROM runs;
DROP TABLE runs;
ALTER TABLE new_runs RENAME TO runs;

ALTER TABLE details RENAME COLUMN plan TO solution;

CREATE TABLE new_baselines (
    digest TEXT PRIMARY KEY REFERENCES instances,
    total REAL NOT NULL,
    metrics TEXT NOT NULL,
    kind TEXT NOT NULL,  -- optimal or best-known
    origin TEXT NOT NULL,
    bound REAL,
    bound_origin TEXT,
    seconds REAL NOT NULL,  -- spent on it in this workspace
    attempts INTEGER NOT NULL,
    solution BLOB NOT NULL,
    updated REAL NOT NULL
);
INSERT INTO new_baselines SELECT
    digest, total,
    json_of('travel', travel, 'early', early, 'late', late, 'overtime', overtime, 'shortfall', shortfall, 'shared', shared),
    CASE WHEN total - bound <= 0.01 THEN 'optimal' ELSE 'best-known' END,
    origin, bound, bound_origin, seconds, attempts, plan, updated
FROM baselines ORDER BY rowid;
DROP TABLE baselines;
ALTER TABLE new_baselines RENAME TO baselines;

-- A baseline as it was before it, or only its bound, was withdrawn.
CREATE TABLE withdrawals (
    digest TEXT NOT NULL REFERENCES instances,
    total REAL NOT NULL,
    bound REAL,
    origin TEXT NOT NULL,
    bound_origin TEXT,
    solution BLOB NOT NULL,
    bound_only INTEGER NOT NULL,
    withdrawn REAL NOT NULL
);

-- Version 2 watched fewer of an algorithm's files. Its runs stand for those files as they are first met.
CREATE TABLE plain_revisions (revision TEXT PRIMARY KEY, stands_for TEXT);
INSERT INTO plain_revisions SELECT DISTINCT revision, NULL FROM configurations;

CREATE TABLE tunings (
    study INTEGER PRIMARY KEY REFERENCES studies,
    identity TEXT NOT NULL,  -- the settings that must stay as they are for it to go on
    race TEXT NOT NULL,  -- the tuner's state
    findings TEXT  -- once it has a winner that was tested
);
INSERT INTO tunings SELECT
    id, json_field(notes, 'identity'), json_field(notes, 'race'),
    CASE WHEN json_field(notes, 'test') IS NOT NULL THEN
        json_only(notes, 'winner', 'best', 'block', 'training_gain_pct', 'importances', 'warnings', 'test')
    END
FROM studies WHERE json_field(notes, 'race') IS NOT NULL;

CREATE TABLE new_studies (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    kind TEXT NOT NULL,  -- sweep, tuning or baselines
    objective TEXT NOT NULL,
    definition TEXT NOT NULL,  -- the study file's text
    command TEXT NOT NULL,
    planned INTEGER NOT NULL,
    report_style TEXT NOT NULL,
    reports TEXT NOT NULL DEFAULT '{}',  -- the stamp of each report that was written, by its folder
    provenance INTEGER NOT NULL REFERENCES provenances,
    created REAL NOT NULL,
    updated REAL NOT NULL
);
INSERT INTO new_studies SELECT
    id, name, kind,
    '{"problem": "routing", "name": "routing", "noun": "cost", "unit": "won", "positive": true, "bounded": true,
      "parts": ["travel", "early", "late", "overtime", "shortfall"], "counts": ["shared"], "checked": true,
      "rounding": 1e-6, "hit_margin": 0.01, "solution_file": "plan.json", "feature_prefix": "setting."}',
    definition, command, planned, coalesce(json_field(notes, 'report'), 'plain'),
    coalesce(json_field(notes, 'reports'), '{}'), provenance, created, updated
FROM studies;
DROP TABLE studies;
ALTER TABLE new_studies RENAME TO studies;

-- A best-known value that the study's file gives. If it is proved, no total can lie beyond `least` or `most`.
ALTER TABLE study_instances ADD COLUMN best_known REAL;
ALTER TABLE study_instances ADD COLUMN best_known_origin TEXT;
ALTER TABLE study_instances ADD COLUMN margin REAL;  -- by which it may have been rounded
ALTER TABLE study_instances ADD COLUMN least REAL;
ALTER TABLE study_instances ADD COLUMN most REAL;

CREATE TABLE new_study_configurations (
    study INTEGER NOT NULL REFERENCES studies,
    configuration TEXT NOT NULL REFERENCES configurations,
    label TEXT NOT NULL,
    family TEXT NOT NULL,  -- the label of its [[algorithms]] entry
    trial INTEGER,  -- in a tuning, its number; the next two are known once the tuning has ended
    state TEXT,
    relative_cost REAL,
    position INTEGER NOT NULL,
    current INTEGER NOT NULL,
    checked INTEGER NOT NULL,  -- whether its totals were confirmed, which an edit to the study may change
    PRIMARY KEY (study, configuration)
);
INSERT INTO new_study_configurations SELECT
    study, configuration, label, family,
    json_field(notes, 'number'), json_field(notes, 'state'), json_field(notes, 'relative_cost'),
    position, current, 1
FROM study_configurations;
DROP TABLE study_configurations;
ALTER TABLE new_study_configurations RENAME TO study_configurations;

ALTER TABLE members RENAME TO study_runs;
DROP INDEX members_in_order;
CREATE INDEX study_runs_in_order ON study_runs (study, id);
