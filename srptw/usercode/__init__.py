"""Users' functions and programs, for any problem: their files, their revision, and how they are called."""
