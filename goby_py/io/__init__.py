"""Files, pipes and URLs, as bytes."""
