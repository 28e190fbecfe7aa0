"""Read YAML as people mean it, and write it so that it reads back the same.

PyYAML follows YAML 1.1, which reads 1e5 as text, 010 as 8 and `no` as false, and keeps the last of two equal keys.
This loader takes its scalars from YAML 1.2, refuses duplicate keys, and bounds nesting and alias expansion.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from mlattractor import limits
from mlattractor.errors import InputError
from mlattractor.files.text import decode, read_bytes

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9][0-9_]{0,100}",
    "float": r"[-+]?(\.[0-9]+|[0-9][0-9_]*(\.[0-9]*)?)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {
        None: [(_TAG + kind, re.compile(f"(?:{pattern})$")) for kind, pattern in _SCALARS.items()]
    }
    depth = 0

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.sizes: dict[int, tuple[int, int]] = {}  # node to its values and depth, with aliases expanded

    def compose_node(self, parent: Any, index: Any) -> Any:
        alias = self.check_event(yaml.AliasEvent)
        self.depth += 1
        limits.require("the nesting depth", self.depth, limits.CONFIG_DEPTH, "Flatten it.")
        node: Any = super().compose_node(parent, index)
        self.depth -= 1
        if alias and id(node) not in self.sizes:
            raise InputError(f"line {node.start_mark.line + 1}: an alias contains itself. Remove it.")
        if not alias:
            self._check(node)
        return node

    def _check(self, node: Any) -> None:
        line = node.start_mark.line + 1
        if node.tag.removeprefix(_TAG) not in (*_SCALARS, "str", "seq", "map"):
            raise InputError(f"line {line}: the tag {node.tag[:60]!r} is not allowed. Write plain values.")
        children = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            children, seen = [child for pair in node.value for child in pair], set()
            for key, _ in node.value:
                where = f"line {key.start_mark.line + 1}"
                if not isinstance(key, yaml.ScalarNode):
                    raise InputError(f"{where}: a key must be a plain name.")
                if key.value in seen:
                    raise InputError(f"{where}: duplicate key {key.value[:60]!r}. Keep only one.")
                seen.add(key.value)
        sizes = [self.sizes[id(child)] for child in children]
        size, depth = 1 + sum(size for size, _ in sizes), 1 + max((depth for _, depth in sizes), default=0)
        limits.require("the number of values, with aliases expanded,", size, limits.CONFIG_VALUES, "Use fewer.")
        limits.require("the nesting depth", depth, limits.CONFIG_DEPTH, "Flatten it.")
        self.sizes[id(node)] = (size, depth)


_Loader.add_constructor(_TAG + "int", lambda loader, node: int(str(loader.construct_scalar(node)).replace("_", "")))  # type: ignore[arg-type]


def parse_yaml(text: str) -> Any:
    """The plain values that this YAML text holds."""
    try:
        return yaml.load(text.replace("\N{NO-BREAK SPACE}", " "), _Loader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        cure = "Check the indentation and brackets, and put a formula with commas or [ ] in quotes."
        if mark and "\t" in "".join(text.splitlines()[mark.line : mark.line + 1]):
            cure = "Use spaces, not tabs."
        raise InputError(f"{where}not valid YAML ({error.problem}). {cure}") from None
    except (yaml.YAMLError, ValueError, LookupError, TypeError, OverflowError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"not valid YAML ({reason}). Write plain text, numbers and lists.") from None


def read_yaml(path: Path) -> Any:
    """The plain values in a YAML file."""
    return parse_yaml(decode(read_bytes(path, limits.CONFIG_BYTES)))


class _Dumper(yaml.SafeDumper):
    yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers  # so that the text "1e5" gets its quotes


def write_yaml(values: dict[str, Any]) -> str:
    """With each key on a line of its own."""
    nested = any(isinstance(value, dict | list) for value in values.values())
    style = None if nested else False  # None writes each innermost collection on one line
    return yaml.dump(values, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=style, width=120)
