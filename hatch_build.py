"""The build's hook: it places the private packages inside `matchstream`, so that they take no user's name.

`pipeline` becomes `matchstream._pipeline`, and so on. Imports are rewritten within their lines, so a line
number in a traceback holds for the checkout too. An editable install is left as the checkout is.
"""

import ast
import re
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PUBLIC = "matchstream"
PRIVATE = ("pipeline", "consumers", "state")
_OURS = rf"({'|'.join(PRIVATE)})\b"
_PLAIN_IMPORT = re.compile(rf" *from {_OURS}[\w.]* import [^;\\]*".encode())  # state/kernels.py reads these
_IMPORTERS = {"import_module", "__import__", "find_spec", "files", "get_data", "resolve_name"}


class NestPackages(BuildHookInterface):
    """Gives the wheel all of its files."""

    def initialize(self, version, build_data):
        self._staging = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        root, staging = Path(self.root), Path(self._staging.name)
        names = [path.relative_to(root) for top in (PUBLIC, *PRIVATE) for path in (root / top).rglob("*")]
        modules = {".".join(name.with_suffix("").parts) for name in names if name.suffix in ("", ".py")}
        for name in names:
            if (root / name).is_file() and not any(part.startswith((".", "__pyc")) for part in name.parts):
                content = (root / name).read_bytes()
                target = staging / (name if name.parts[0] == PUBLIC else f"{PUBLIC}/_{name}")
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(rewritten(content, name, modules) if name.suffix == ".py" else content)
        build_data["force_include"][str(staging / PUBLIC)] = PUBLIC

    def finalize(self, version, build_data, artifact_path):
        self._staging.cleanup()


def rewritten(source, name, modules):
    """A module's source as it is installed. Raises ValueError if it names one of `modules` in another way."""
    lines = source.splitlines(keepends=True)
    for node in ast.walk(ast.parse(source, name)):
        if isinstance(node, ast.ImportFrom) and (node.level or re.match(_OURS, node.module)):
            line = lines[node.lineno - 1]
            if _PLAIN_IMPORT.fullmatch(line):
                lines[node.lineno - 1] = line.replace(b"from ", f"from {PUBLIC}._".encode(), 1)
                continue
        elif not _names_ours(node, modules):
            continue
        raise ValueError(
            f"{name}, line {node.lineno}: the build cannot rename the module in {ast.unparse(node)}. "
            "Write `from package.module import name` on a line of its own, or start from `__package__`."
        )
    return b"".join(lines)


def _names_ours(node, modules):
    match node:
        case ast.Import(names):
            return any(re.match(_OURS, alias.name) for alias in names)
        case ast.Constant(str(text)) if re.fullmatch(rf"{_OURS}\.[\w.:]+", text):
            return ".".join(re.split("[.:]", text)[:2]) in modules
        case ast.Call(ast.Name(called) | ast.Attribute(attr=called), [first, *_]) if called in _IMPORTERS:
            return re.match(rf"f?['\"]{_OURS}", ast.unparse(first))
    return False
