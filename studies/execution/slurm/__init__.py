"""Studies as Slurm jobs: the script, the nodes of its allocation, and the end of its time."""
