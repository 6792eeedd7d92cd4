"""Archives as the read-only BAM, FASTQ and FASTA files that `mount` and `serve` show. No file is ever written."""
