"""FASTQ, FASTA and .qual files, byte for byte. spec/records.md gives the language of layouts."""
