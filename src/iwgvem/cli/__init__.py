"""The command line, and the steps that the workflow runs."""
