"""All the commands, as one group."""

from goby_tools.cli import lifecycle, mounting, samtools, schema, serving
from goby_tools.cli.commands import app as app
from goby_tools.cli.help import complete_help

for _command in (*lifecycle.COMMANDS, *samtools.COMMANDS, schema.schema, serving.serve, mounting.mount):
    app.add_command(_command)
complete_help(app)
