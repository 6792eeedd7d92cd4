"""Domain modelling for alignments: what the fields mean, used to store less of them."""
