"""One file for each verb. Each imports torch only inside `run`, so that `--help` is quick."""
