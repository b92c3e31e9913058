-- The ledger, from version 8 to 9. It adds instances' classes, and where a sweep's tuned parameters are from.

ALTER TABLE study_instances RENAME COLUMN sizes TO features;  -- which may now be texts, too
ALTER TABLE study_instances ADD COLUMN class TEXT;
ALTER TABLE study_configurations ADD COLUMN tuning TEXT;  -- the name of the one that it has won
ALTER TABLE study_configurations ADD COLUMN untuned TEXT;  -- the key of the default, if that is in the sweep too
