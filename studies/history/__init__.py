"""Looking back: a study's status and record, its archive, and its repetition."""
