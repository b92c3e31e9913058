-- The ledger, from version 6 to 7. It adds how each run ended, and the log of each tuning's asks.

ALTER TABLE runs ADD COLUMN termination TEXT NOT NULL DEFAULT 'normal';  -- a value of `Termination`
UPDATE runs SET termination = CASE WHEN error GLOB 'rejected: *' THEN 'infeasible' ELSE 'crash' END
WHERE error IS NOT NULL;
UPDATE runs SET termination = 'timeout' WHERE metrics LIKE '%"cut_off": 1.0%' AND id IN (
    SELECT run FROM study_runs WHERE study IN (
        SELECT id FROM studies WHERE json_field(objective, 'timed') OR json_field(objective, 'problem') = 'runner'
    )
);

-- A tuning that an earlier version began has its runs in its state, until it goes on.
CREATE TABLE asks (
    study INTEGER NOT NULL REFERENCES studies,
    position INTEGER NOT NULL,
    ask TEXT NOT NULL,  -- JSON, in the format that the tuning's state names
    PRIMARY KEY (study, position)
);
