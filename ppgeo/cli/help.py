"""Help pages: an example, and then the options or the commands in titled groups."""

from collections.abc import Mapping, Sequence
from enum import Enum
from itertools import chain
from typing import Any

import click


class Topic(Enum):
    """The titles of the groups of options, in the order of a help page."""

    MAIN = "Main options"
    METHOD = "The method"
    TARGETS = "Targets"
    COVARIATES = "Covariates"
    COVARIATE_READING = "Reading the covariates"
    READING = "Reading the events"
    DATES = "Dates"
    TABLES = "Reading a table or a vector file"
    RASTERS = "Reading a raster"
    GROUND = "Window, units and grid"
    RUNNING = "Seed and cores"
    OUTPUT = "Output"


class Option(click.Option):
    """An option with the group that it stands in, unless a command lists it among its `main`."""

    def __init__(self, *names: Any, topic: Topic = Topic.METHOD, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.topic = topic


class Page(click.Command):
    """`examples` are whole command lines, and `main` names the few options that most runs need."""

    def __init__(
        self, *args: Any, examples: Sequence[str], main: Sequence[str] = (), **settings: Any
    ) -> None:
        super().__init__(*args, **settings)
        self.examples, self.main_options = examples, main

    def groups(self, ctx: click.Context) -> dict[str, list[click.Option]]:
        """Each visible option, under its title."""
        visible = [p for p in self.get_params(ctx) if isinstance(p, click.Option) and not p.hidden]
        by_flag = {option.opts[0]: option for option in visible}
        groups: dict[Topic, list[click.Option]] = {topic: [] for topic in Topic}
        groups[Topic.MAIN] = [by_flag.pop(flag) for flag in self.main_options]
        for option in by_flag.values():
            # Click's own --help and --version have no topic.
            groups[option.topic if isinstance(option, Option) else Topic.OUTPUT].append(option)
        if len(groups[Topic.OUTPUT]) == sum(not isinstance(o, Option) for o in visible):
            groups[Topic.MAIN] += groups.pop(Topic.OUTPUT)
        return {topic.value: options for topic, options in groups.items() if options}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples" if len(self.examples) > 1 else "Example"):
            # Never wrapped, so that they can be copied in any shell.
            formatter.write("".join(f"  {example}\n" for example in self.examples))
        self.format_lists(ctx, formatter)

    def format_lists(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, options in self.groups(ctx).items():
            with formatter.section(title):
                records = filter(None, (option.get_help_record(ctx) for option in options))
                # A long list of choices goes on a line of its own, and leaves room for the text.
                formatter.write_dl(list(records), col_max=25)


class Menu(Page, click.Group):
    """Commands under the `questions` that they answer."""

    def __init__(
        self, *args: Any, questions: Mapping[str, Sequence[click.Command]], **settings: Any
    ) -> None:
        super().__init__(*args, **settings)
        self.questions = questions
        for command in chain(*questions.values()):
            self.add_command(command)

    def format_lists(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """With the whole first line of each command's help, which click would cut short."""
        width = max(map(len, self.commands))
        for question, commands in self.questions.items():
            formatter.write_paragraph()
            formatter.write(f"{question}\n")
            with formatter.indentation():
                formatter.write_dl(
                    [(str(c.name).ljust(width), str(c.help).split("\n")[0]) for c in commands]
                )
        click.Command.format_options(self, ctx, formatter)
