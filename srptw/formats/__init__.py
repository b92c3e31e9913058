"""Reads text files and tables as people save them, for any problem."""
