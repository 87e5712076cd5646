"""One route from input to result for each job. These modules only wire the stages together."""
