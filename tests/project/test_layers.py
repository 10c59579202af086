"""What the import contracts cannot see."""

import ast
import subprocess
import sys

from helpers import ROOT

SOURCES = [path for folder in ("ckm_gym", "baselines", "agents", "field") for path in (ROOT / folder).rglob("*.py")]


def files_with(*words):
    return {path.name for path in SOURCES if any(word in path.read_text() for word in words)}


def test_the_benchmark_flies_without_the_field_tools():
    code = "import sys, ckm_baselines.commands.evaluate; ckm_baselines.evaluate('shortest', [0], scenario='tiny')\n"
    code += "print([name for name in sys.modules if 'ckm_field' in name])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_call_stack_and_numbas_private_parts_have_one_file_each():
    assert files_with("_getframe", "inspect.stack", "currentframe") == {"callers.py"}
    assert files_with("numba.core.", "_nrt", "._cache", "make_array", '"overloads"') == {"numba_internals.py"}


def test_no_function_takes_more_than_eight_positional_arguments():
    functions = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text())) if hasattr(node, "returns")]
    assert len(functions) > 500
    assert [node.name for node in functions if sum(one.arg != "self" for one in node.args.args) > 8] == []
