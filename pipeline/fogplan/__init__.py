"""Plan where a city's fog computers go."""
