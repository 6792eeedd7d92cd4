"""The interface of a codec, and how codecs are found."""
