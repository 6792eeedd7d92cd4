"""SAM text, which htslib converts."""
