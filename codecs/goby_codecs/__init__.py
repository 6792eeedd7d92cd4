"""Entropy coders, column models and the codecs built from them. Reached through `goby_py`; private."""
