"""Results for people: the words, the tables, the page and the figures."""
