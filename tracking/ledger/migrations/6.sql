-- The ledger, from version 5 to 6. From here on, a run's `metrics` may hold texts and whole numbers of any size,
-- and a tuning's `findings` the intervals of its importances.

-- 0 if its seeds only number its repetitions, as with a timed program that is not given them.
ALTER TABLE study_configurations ADD COLUMN takes_seed INTEGER NOT NULL DEFAULT 1;
ALTER TABLE runs ADD COLUMN used_seed INTEGER;  -- 0 if a function never looked at it; NULL if that is not known

-- 1 if it runs once for all seeds. Until its study runs again, only its runs can tell.
ALTER TABLE study_configurations ADD COLUMN runs_once INTEGER NOT NULL DEFAULT 0;
UPDATE study_configurations SET runs_once = 1 WHERE configuration IN (
    SELECT CASE stands_for WHEN '' THEN runs.configuration ELSE stands_for END
    FROM study_runs JOIN runs ON runs.id = run WHERE seed = -1
);

-- Version 5 did not watch the files that a table instance names. Its runs stand for them as they are first met.
INSERT OR IGNORE INTO plain_revisions SELECT DISTINCT digest, NULL FROM study_instances WHERE settings LIKE '%: "%' OR settings LIKE '%["%';
