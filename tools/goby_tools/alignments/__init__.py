"""Operations on the columns of alignments that several commands share."""
