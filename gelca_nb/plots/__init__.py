"""Pictures of results. Nothing else in the package loads a plotting library."""
