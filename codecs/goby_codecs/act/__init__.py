"""The hybrid codec: a stream per field, each with the model that suits it."""
