"""The user's own DoWhy or EconML estimator, read from an estimate and fitted again."""
