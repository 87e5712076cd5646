"""From a study to a design: one solver for each question, which sets its optimiser and its assessment to work."""
