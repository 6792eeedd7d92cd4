"""What alignments, references and samples mean."""
