"""The stream engine that act, orcom and the genome codecs share."""
