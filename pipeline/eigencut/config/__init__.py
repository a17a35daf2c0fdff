"""The typed settings of a job, and how they are read."""
