-- The ledger, from version 2 to 3.

-- Version 2 watched fewer of an algorithm's files. Its runs stand for those files as they are first met.
CREATE TABLE plain_revisions (revision TEXT PRIMARY KEY, stands_for TEXT);
INSERT INTO plain_revisions SELECT DISTINCT revision, NULL FROM configurations;
