"""Models of what instruments give for each base or flow. spec/per-base.md describes them."""
