"""The cached steps of a job. Each stage has a record of its output, a key and a computation."""
