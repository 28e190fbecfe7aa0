"""Sphinx's settings for the manual, which `make docs` builds.

The pages are plain Markdown, so that they read well without the site. Whatever only Sphinx understands is added here
as each page is read: the sidebar, the command line's help, and the docstrings.
"""

import importlib
import inspect
import pkgutil
import re

import typer

import mlattractor
from mlattractor.cli import app as command_line

project = "mlattractor"
release = mlattractor.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "mlattractor"
html_show_copyright = False
html_show_sourcelink = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]
myst_heading_anchors = 3  # so that links to headings work as they do on GitHub
add_module_names = False  # modules are not part of the interface
toc_object_entries = False  # each name already has a heading
default_role = "code"  # docstrings mark code with single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

# Classes that the exported functions return, but which are not exported themselves.
RETURNED_CLASSES = ["LearntFit", "Comparison", "Forecast", "StudyForecast", "States", "Series", "Loaded"]
# Classes that a user never calls, so their constructors' arguments are not shown.
NOT_CALLED = ["Fit", "InputError", *RETURNED_CLASSES]
# Classes that also have methods for the package's own use. Only these members are part of the interface.
ONLY_MEMBERS = {"Series": "parts, when", "Loaded": "forecast, states, plot, text"}
# Bases whose methods are Python's own, and are not listed.
STANDARD_BASES = "object, dict, Mapping, BaseException"


def sidebar(index: str) -> str:
    """A hidden table of contents for each section of the index, of the pages that the section links to."""
    text = ""
    for section in index.split("\n## ")[1:]:
        caption = section.splitlines()[0]
        pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.md\)", section))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    return text


def command_help() -> str:
    """A section for each command, with what its --help prints."""
    group = typer.main.get_command(command_line)
    parent = typer.Context(group, info_name="mlattractor", terminal_width=100)
    text = ""
    for name, command in group.commands.items():
        printed = command.get_help(typer.Context(command, parent=parent, info_name=name))
        text += f"\n## `{name}`\n\n```text\n{printed}\n```\n"
    return text


def home_of(class_name: str) -> str:
    """The name of the module that defines a class."""
    for found in pkgutil.walk_packages(mlattractor.__path__, "mlattractor."):
        if not found.name.endswith("__main__"):
            defined = getattr(importlib.import_module(found.name), class_name, None)
            if inspect.isclass(defined):
                return defined.__module__
    raise LookupError(f"mlattractor has no class {class_name}. Update RETURNED_CLASSES.")


def docstring_section(module: str, name: str) -> str:
    """The section of one function or class."""
    if not inspect.isclass(getattr(importlib.import_module(module), name)):
        directive = f".. autofunction:: {module}.{name}"
    else:
        arguments = "()" if name in NOT_CALLED else ""
        directive = f".. autoclass:: {module}.{name}{arguments}\n   :members: {ONLY_MEMBERS.get(name, '')}"
        if name not in ONLY_MEMBERS and name != "LearntFit":  # what that inherits is listed under Fit
            directive += f"\n   :inherited-members: {STANDARD_BASES}"
    return f"\n## `{name}`\n\n```{{eval-rst}}\n{directive}\n```\n"


def docstrings() -> str:
    """A section for each exported function, then each exported class, then each returned class."""
    exported = sorted(mlattractor.__all__, key=lambda name: name[0].isupper())
    sections = [docstring_section("mlattractor", name) for name in exported]
    sections += [docstring_section(home_of(name), name) for name in RETURNED_CLASSES]
    return "".join(sections)


def extend_page(app, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += sidebar(source[0])
    elif page == "reference/command-line":
        source[0] += command_help()
    elif page == "reference/python":
        source[0] += docstrings()


def setup(app) -> None:
    app.connect("source-read", extend_page)
