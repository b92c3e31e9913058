"""The parts of GA and DPSO that a parameter can switch.

Each module holds the components of one kind as small functions, and a table that names them. The first in a
table is the paper's. To add one, write its function and give it a line there.
"""
