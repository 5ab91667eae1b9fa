"""From a model or a series to a posterior."""
