"""The recorded size of each corpus file of reads or alignments, under the default profile with no reference."""

import os

from support.commands import CORPUS

SIZES = {
    "alignments/cdna-nanopore.bam": 2_966_946,
    "alignments/deep-chrm.bam": 407_604,
    "alignments/goby-paper/EJOYQAZ.sam.gz": 180_094,
    "alignments/goby-paper/HENGLIT.sam.gz": 128_067,
    "alignments/goby-paper/HZFWPTI.sam.gz": 178_921,
    "alignments/goby-paper/JRODTYG.sam.gz": 51_067,
    "alignments/goby-paper/MYHZZJH.sam.gz": 87_509,
    "alignments/goby-paper/UANMNXR.sam.gz": 176_574,
    "alignments/goby-paper/UCCWRUX.sam.gz": 168_584,
    "alignments/goby-paper/XAAOBVT.sam.gz": 167_930,
    "alignments/goby-paper/ZHUUJKS.sam.gz": 91_436,
    "alignments/goby-paper/ZVLRRJH.sam.gz": 203_581,
    "alignments/scrna-nextseq.bam": 7_573_385,
    "alignments/wgs-hiseqx.bam": 4_421_710,
    "modern/alignments/bisulfite-dragen.bam": 273_002,
    "modern/alignments/hifi-kinetics-fiberseq.bam": 2_254_365,
    "modern/alignments/hifi-kinetics-masseq.bam": 136_473,
    "modern/alignments/hifi-revio-mm.bam": 704_341,
    "modern/alignments/ion-fz.bam": 257_959,
    "modern/alignments/novaseq-wgs-colo829.bam": 945_295,
    "modern/alignments/ont-r10-mm-igv.bam": 1_387_694,
    "modern/alignments/sars2-ont.bam": 1_148_715,
    "modern/alignments/tenx-gex-trackplot.bam": 375_533,
    "modern/alignments/ultima-na12878.bam": 2_409_980,
    "modern/reads/hifi-16s.fq.gz": 260_667,
    "modern/reads/hifi-human.fq.gz": 1_461_859,
    "modern/reads/novaseq-smartseq3_1.fq.gz": 1_039_020,
    "modern/reads/novaseq-smartseq3_2.fq.gz": 1_085_582,
    "modern/reads/tenx-lamanno_R1.fq.gz": 302_085,
    "modern/reads/tenx-lamanno_R2.fq.gz": 530_993,
    "reads/deep-chrm.fq.gz": 354_572,
    "reads/hiseq.fq.gz": 2_510_823,
    "reads/nanopore.fq.gz": 2_584_837,
}


def check_size(archive, path):
    size, recorded = os.path.getsize(archive), SIZES[path.relative_to(CORPUS).as_posix()]
    assert 100 * size <= 101 * recorded, (
        f"{path.name} takes {size:,} bytes, over 1% more than the {recorded:,} recorded"
    )
