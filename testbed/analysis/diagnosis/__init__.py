"""Say why a run and its prediction disagree."""
