"""What CRAM needs beyond htslib: its header, its references, its options and its limits."""
