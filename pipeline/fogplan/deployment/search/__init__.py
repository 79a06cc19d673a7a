"""The best purchase for a goal by what clients really find: proposals, local search, and the choice."""
