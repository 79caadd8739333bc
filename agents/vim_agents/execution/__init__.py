"""Where jobs run, and where their results are kept so that a run can resume."""
