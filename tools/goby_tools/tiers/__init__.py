"""The Goby paper's tiers: alignments that keep only their differences, or that point to their reads."""
