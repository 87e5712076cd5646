"""Real water: the sharp edges of one plume, followed from pipe to pipe with no quality steps."""
