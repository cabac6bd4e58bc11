"""A MkDocs hook that adds each command's `--help` to the command reference."""

import click

from ridematch_baselines.learning.training.command import command as train
from ridematch_env.cli.main import cli


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "reference/commands.md":
        return markdown
    group = click.Context(cli)
    commands = {f"ridematch {n}": cli.get_command(group, n) for n in cli.list_commands(group)}
    for name, command in {**commands, "ridematch-train": train}.items():
        text = command.get_help(click.Context(command, info_name=name, terminal_width=88))
        markdown += f"\n## {name}\n\n```text\n{text}\n```\n"
    return markdown
