"""Multiple shooting: `segments` cuts an experiment, `condensing` eliminates the nodes, `search` closes the gaps."""
