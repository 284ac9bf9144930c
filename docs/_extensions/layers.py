"""The directive `layer`: a table of a module's public names, and then each name in full."""

import importlib
import inspect
from typing import Any

from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

# Only the library makes these, so their constructors are not shown.
RESULTS = ("PathSet", "Results", "Row", "SparseProblem")


class Layer(SphinxDirective):
    """Its content lists the main names. The others follow in alphabetical order."""

    required_arguments, has_content = 1, True

    def run(self) -> list[Node]:
        module = importlib.import_module(f"otfs_scma.{self.arguments[0]}")
        main = " ".join(self.content).split()
        names = main + sorted(set(module.__all__) - set(main), key=str.lower)
        lines = [f".. automodule:: {module.__name__}", "", ".. autosummary::", "   :nosignatures:"]
        lines += ["", *(f"   {name}" for name in names), ""]
        for name in names:
            if inspect.isclass(getattr(module, name)):
                lines += [f".. autoclass:: {name}" + "()" * (name in RESULTS), "   :members:", ""]
            else:
                lines += [f".. autofunction:: {name}", ""]
        return self.parse_text_to_nodes("\n".join(lines))


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("layer", Layer)
    return {"parallel_read_safe": True}
