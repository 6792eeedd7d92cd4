"""The serve command."""

import click

from goby_tools import flag_use


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--host", default="127.0.0.1", show_default=True, metavar="ADDRESS", help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65535), default=8642, metavar="N", help="Default: 8642. 0 picks one.")
@click.option("--allow-host", metavar="NAME", multiple=True, help="A name that clients reach it by. Repeatable.")
@click.option("--allow-origin", metavar="URL", multiple=True, help="A site whose pages may read from it. Repeatable.")
@click.option("--reference", "-r", metavar="FILE", multiple=True, help="The reference: FASTA or .goby. Repeatable.")
@click.option("--reads", metavar="READS.goby", help="The archive that alignments leave their reads to.")
@click.option("--threads", "-t", type=click.IntRange(1), metavar="N", help="Default: the usable cores.")
def serve(
    files: tuple[str, ...],
    host: str,
    port: int,
    allow_host: tuple[str, ...],
    allow_origin: tuple[str, ...],
    reference: tuple[str, ...],
    reads: str | None,
    threads: int | None,
) -> None:
    """Serve archives as BAM, FASTQ and FASTA files, and sorted alignments by htsget and in igv.js."""
    from urllib.parse import quote

    from goby_tools.server import Viewer

    with Viewer(
        *files,
        reference=reference,
        reads=reads,
        host=host,
        port=port,
        allowed_hosts=allow_host,
        allowed_origins=allow_origin,
        threads=threads,
    ) as viewer:
        flag_use.use("--reference")
        flag_use.report()
        endpoints = (f"htsget: {viewer.url}/reads/{quote(name, safe='')}" for name in viewer.ids)
        print(f"viewer: {viewer.url}/", *endpoints, f"files: {viewer.url}/files/", sep="\n", flush=True)
        viewer.wait()
