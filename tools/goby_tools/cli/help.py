"""The examples that --help ends with."""

import click

EXAMPLES = {
    "append": "reads.goby lane2.fq.gz",
    "codecs": "",
    "compress": "run/ -o archived/ --keep-md5",
    "concat": "lane1.goby lane2.goby -o all.goby",
    "decompress": "sample.bam.goby",
    "hits": "sample.goby --more-than 10",
    "info": "sample.bam.goby",
    "list": "strains.goby --totals",
    "merge": "a.goby b.goby -o merged.goby",
    "mount": "archived/ view/",
    "recode": "sample.goby --profile max -o smaller.goby",
    "recover": "cut.goby -o saved.goby",
    "schema": "events.goby",
    "serve": "sample.goby",
    "sort": "sample.goby -o sorted.goby",
    "verify": "sample.bam.goby --against sample.bam",
    "view": "sample.goby chr1:1000-2000",
    "warm": "",
}
"""The arguments, for each command that needs more than one archive."""


def complete_help(app: click.Group) -> None:
    """click would cut a summary that does not fit on a line."""
    app.epilog = "Example: gobypy compress sample.bam"
    for name, command in app.commands.items():
        command.short_help = " ".join((command.help or "").partition("\n\n")[0].split())
        command.epilog = f"Example: gobypy {name} {EXAMPLES.get(name, 'sample.goby')}".rstrip()
