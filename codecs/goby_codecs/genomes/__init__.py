"""The genome codecs. They share one front end and one payload, and differ in how they encode the bases."""
