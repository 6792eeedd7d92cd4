"""Files in the hybrid codecs of the original Goby."""
