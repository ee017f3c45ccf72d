"""Copy the library with probes in it, since the Unix port has no sys.settrace. support/probes.py receives them.

A jump probe stands where bytecode jumps, which is where MicroPython raises Ctrl-C and runs callbacks.
A line probe stands before each statement. sites.txt names each probe's place in the source.
"""

import ast
from pathlib import Path

from support import library
from tcpboard.compiler import syntax


class _Probes(ast.NodeTransformer):
    def __init__(self, name, sites, kind):
        self.name, self.sites, self.kind = name, sites, kind
        self.probing = False

    def _probe(self, node, value):
        self.sites.append(f"{self.name}:{node.lineno}")
        function = ast.Attribute(ast.Name("_probes"), "hit")
        return ast.Call(function, [ast.Constant(len(self.sites) - 1), value], [])

    def _statement(self, node):
        return ast.Expr(self._probe(node, ast.Constant(None)))

    def visit_FunctionDef(self, node):
        viper = any(ast.unparse(decorator) == "micropython.viper" for decorator in node.decorator_list)
        outer, self.probing = self.probing, self.kind == "lines" or not viper
        self.generic_visit(node)
        self.probing = outer
        return node

    def generic_visit(self, node):
        super().generic_visit(node)
        if self.probing:
            (self._add_lines if self.kind == "lines" else self._add_jumps)(node)
        return node

    def _add_lines(self, node):
        for field in ("body", "orelse", "finalbody"):
            if isinstance(block := getattr(node, field, None), list):
                block[:] = [each for statement in block for each in (self._statement(statement), statement)]

    def _add_jumps(self, node):
        if isinstance(node, (ast.If, ast.While, ast.IfExp)):
            node.test = self._probe(node, node.test)
        elif isinstance(node, ast.BoolOp):
            node.values[:-1] = [self._probe(node, value) for value in node.values[:-1]]
        elif isinstance(node, ast.Compare):  # a chain jumps after each link but the last
            node.comparators[1:] = [self._probe(node, value) for value in node.comparators[1:]]
        elif isinstance(node, (ast.ListComp, ast.SetComp, ast.GeneratorExp)):
            node.elt = self._probe(node, node.elt)
        if isinstance(node, (ast.For, ast.Try)) or isinstance(node, ast.If) and node.orelse:
            node.body.append(self._statement(node))


def write(folder, kind, checked=False):
    """Write the package `tcp` into `folder`, with probes of one kind: "jumps" or "lines".

    With `checked`, without_viper.py stands in for the viper modules, and checks each bound. It needs the plain source.
    """
    sites = []
    for path, text in library.sources().items():
        name = Path(path)
        if path == "core/lock.py" and checked:
            text = "raise SyntaxError('as without a native emitter')\n"
        elif name.stem != "without_viper":
            tree = _Probes(name, sites, kind).visit(ast.parse(text))
            text = f"from support import probes as _probes\n{syntax.unparse(tree.body)}"
        target = folder / "tcp" / name
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text)
    (folder / "sites.txt").write_text("\n".join(sites))
    return folder
