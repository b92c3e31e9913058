-- The ledger, from version 2 to 3.

-- Version 2 watched fewer of an algorithm's files. Its runs stand for those files as they are first met.
CREATE TABLE plain_revisions (revision TEXT PRIMARY KEY, stands_for TEXT);
INSERT INTO plain_revisions SELECT DISTINCT revision, NULL FROM configurations;

-- A baseline as it was before it, or only its bound, was withdrawn.
CREATE TABLE withdrawals (
    digest TEXT NOT NULL REFERENCES instances,
    total REAL NOT NULL,
    bound REAL,
    origin TEXT NOT NULL,
    bound_origin TEXT,
    plan BLOB NOT NULL,
    bound_only INTEGER NOT NULL,
    withdrawn REAL NOT NULL
);
