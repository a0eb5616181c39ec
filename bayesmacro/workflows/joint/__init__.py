"""A table's series forecast together: their paths, scenarios and scores."""
