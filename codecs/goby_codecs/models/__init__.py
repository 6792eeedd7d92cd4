"""Column models. A model is an immutable value that writes its parameters ahead of its data.

Models nest: most turn a stream into simpler streams, and name a model for each.
"""
