"""YAML, refused if it says one thing twice or would swell when its aliases are followed."""

import re
from pathlib import Path
from typing import Any

import yaml

from ..errors import GelcaError
from .text import decode

MAX_BYTES, MAX_VALUES = 300_000, 100_000


def _check(root: yaml.Node, path: Path) -> None:
    waiting, count = [root], 0
    while waiting:
        node = waiting.pop()
        if isinstance(node, yaml.MappingNode):
            seen = set()
            for key, value in node.value:
                if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                    if key.value in seen:
                        raise GelcaError(
                            f"{path}, line {key.start_mark.line + 1}: '{key.value}' is there twice."
                        )
                    seen.add(key.value)
                    key.tag = "tag:yaml.org,2002:str"  # an entry may be called 2020, or no
                waiting += [key, value]
        elif isinstance(node, yaml.SequenceNode):
            waiting += node.value
        if (count := count + 1) + len(waiting) > MAX_VALUES:
            raise GelcaError(f"{path} holds over {MAX_VALUES:,} values with its aliases written out.")


def read_yaml(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise GelcaError(f"{path} is larger than {MAX_BYTES // 1000} kB, the limit for a catalogue.")
        text = re.sub(r"\r\n?", "\n", decode(data, str(path))).replace("\xa0", " ")
        loader = yaml.SafeLoader(text.expandtabs(4))
        if (root := loader.get_single_node()) is None:
            return {}
        _check(root, path)
        return loader.construct_document(root)
    except GelcaError:
        raise
    except (OSError, ValueError, RecursionError, yaml.YAMLError) as error:
        reason = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())[:400]
        raise GelcaError(f"{path} cannot be read as YAML: {reason}") from None
