"""The harm that a study's events do with nothing shut, and its statistics. It shares no code with optimize/."""
