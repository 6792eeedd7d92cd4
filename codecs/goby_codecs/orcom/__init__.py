"""ORCOM: reads coded by their overlaps, with one another or with a consensus grown from them."""
