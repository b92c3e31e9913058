-- The ledger, from version 3 to 4. It adds designs, and budgets that grow with the instance.

-- Such a budget is a formula in the study's configuration, and a number in the configuration of each run.
CREATE TABLE new_study_runs (
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL REFERENCES studies,
    run INTEGER NOT NULL REFERENCES runs,
    instance TEXT NOT NULL,
    stands_for TEXT NOT NULL,  -- the study's configuration; empty if that is the run's own
    stage TEXT NOT NULL,  -- empty in a sweep; train, final, test or ablation in a tuning
    current INTEGER NOT NULL,
    UNIQUE (study, run, instance, stands_for)
);
INSERT INTO new_study_runs SELECT id, study, run, instance, '', stage, current FROM study_runs;
DROP TABLE study_runs;
ALTER TABLE new_study_runs RENAME TO study_runs;
CREATE INDEX study_runs_in_order ON study_runs (study, id);

ALTER TABLE study_instances ADD COLUMN sizes TEXT NOT NULL DEFAULT '{}';  -- such as its customers, by name

CREATE TABLE designs (
    study INTEGER NOT NULL REFERENCES studies,
    position INTEGER NOT NULL,
    layout BLOB NOT NULL,  -- packed JSON, which names its own format
    PRIMARY KEY (study, position)
);
