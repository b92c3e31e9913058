-- The ledger, from version 1 to 2.

ALTER TABLE runs ADD COLUMN note TEXT;  -- such as a fall-back to another method

UPDATE studies SET notes = replace(notes, '"the algorithm''s code":', '"revision":') WHERE kind = 'tuning';
UPDATE studies SET notes = replace(notes, '"the order of train":', '"train_order":') WHERE kind = 'tuning';
