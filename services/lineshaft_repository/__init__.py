"""The repository: every version of every process."""
