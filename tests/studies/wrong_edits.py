"""The places in the estimators and tests where a small wrong edit can be made.

The rule reads the source of PACKAGES alone, and never the tests. There are five kinds of edit:

constant    A number other than 0 is doubled, or halved if it is a share from 0.5 up. An index, an
            axis or a shape is not a constant.
sign        A plus and a minus are exchanged, or a leading minus is removed.
dropped     A term, a factor or a divisor is left out, or a whole update such as `x += y`.
off-by-one  1 is added to or taken from a slice's end, a range's end, a fixed index, a count in a
            formula, or the 1 of `x + 1` and `x - 1`. Or < and <= are exchanged beside a count.
axis        0 and 1 are exchanged in `axis=0`, `[:, 0]` or `shape[0]`, a `.T` is removed, or the
            names in `x, y = ...` or `rows, columns = ...` are exchanged.

Every such place is eligible, except in code that cannot change a computed number:

- docstrings, annotations and decorators;
- messages and the formatting of text, with an `if` or a function that does nothing but give a
  message or refuse;
- functions that draw or describe, known by their names or by the type that they return;
- sizes of chunks and limits on memory, known by their names;
- guards against rounding: numbers of 1e-6 or less, their multiples, and the adding of them;
- local variables and a module's private names that only such code reads.

An eligible edit may still be harmless, as when it flips the sign of something that is squared.
"""

import ast
import copy
import re
from dataclasses import dataclass

PACKAGES = (
    *("mean", "surfaces", "second_order", "processes", "decisions"),
    *("many_layers", "rho", "additive", "quadrature", "inference", "numerics", "covariates"),
)
KINDS = ("constant", "sign", "dropped", "off-by-one", "axis")

GUARD = 1e-6
MESSAGES = re.compile(r"warn|note|readable|layout|text_table|refuse_above|progress_bar|\w+Error")
DESCRIBING = re.compile(r"(^|_)(plot|draw_\w+|panels|describe|description|repr|report_of)(_|$)")
DESCRIPTIONS = re.compile(r"(list\[str\]|str|(\w+\.)*(Axes|Figure|Description))( \| None)?")
CHUNKS = re.compile(r"(?i:(^|_)(chunk|batch|at_once|per_task|per_worker|footprint)(_|$))|^_?BLOCK$")
SHAPING = re.compile(r"reshape|zeros|ones|empty|eye|range|arange|moveaxis|transpose|array_split")
PAIRS = re.compile(r"(\w*)x(\d?), \1y\2|rows?, columns?|columns?, rows?")


@dataclass(frozen=True)
class Edit:
    """`before` becomes `after`. `span` counts bytes in the file.

    `text` is the line without its indent, and `column` counts from its start. With these two a
    saved edit is found again after its line has moved.
    """

    path: str
    line: int
    kind: str
    before: str
    after: str
    text: str
    column: int
    span: tuple[int, int]

    def applied_to(self, source):
        is_statement = isinstance(ast.parse(self.before).body[0], ast.AugAssign)
        after = self.after if is_statement else f"({self.after})"
        return source[: self.span[0]] + after.encode() + source[self.span[1] :]

    def __str__(self):
        return f"{self.path}:{self.line}  {self.kind}:  {self.before}  ->  {self.after}"


def places_in(root):
    """The eligible places of a repository. Each is a list of the edits of one kind there."""
    files = sorted(file for name in PACKAGES for file in (root / "ppgeo" / name).rglob("*.py"))
    return [place for file in files for place in _places(file, file.relative_to(root).as_posix())]


def _places(file, path):
    """Yield a list of edits for each eligible node and each kind that applies to it."""
    source = file.read_bytes()
    tree, lines = ast.parse(source), source.splitlines(keepends=True)
    parents = {child: node for node in ast.walk(tree) for child in ast.iter_child_nodes(node)}
    guards = _guard_names(tree)
    left_out = _left_out(tree, guards)
    for node in ast.walk(tree):
        if node in left_out or not isinstance(node, ast.expr | ast.AugAssign):
            continue
        found = (
            _constant(node, parents),
            _sign(node, parents, guards),
            _dropped(node, guards),
            _off_by_one(node, parents),
            _axis(node, parents),
        )
        for kind, texts in zip(KINDS, found, strict=True):
            if texts:
                yield [_edit(path, lines, node, kind, text) for text in texts]


def _edit(path, lines, node, kind, after):
    ends = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
    span = tuple(sum(map(len, lines[: line - 1])) + column for line, column in ends)
    line = lines[node.lineno - 1]
    column = node.col_offset - (len(line) - len(line.lstrip()))
    before, text = ast.unparse(node), line.decode().strip()
    return Edit(path, node.lineno, kind, before, after, text, column, span)


# What is left out.


def _left_out(tree, guards):
    """The nodes that cannot change a computed number."""
    out = set()
    for node in ast.walk(tree):
        roots = [getattr(node, "annotation", None), getattr(node, "returns", None)]
        roots += getattr(node, "decorator_list", [])
        roots += [value for name, value in _bindings(node) if _sets_chunk(name, value)]
        if _only_tells(node) or _describes(node) or _is_guard(node, guards) or _is_chunk(node):
            roots.append(node)
        out.update(each for root in roots if root for each in ast.walk(root))
    scopes = [tree, *(node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))]
    while unread := [node for scope in scopes for node in _unread(scope, out)]:
        out.update(each for node in unread for each in ast.walk(node))
    return out


def _unread(scope, out):
    """The definitions in a function, or the private ones in a module, that only `out` reads."""
    reads = {}
    for node in ast.walk(scope):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            reads.setdefault(node.id, []).append(node in out)
    is_module = isinstance(scope, ast.Module)
    for node in scope.body if is_module else ast.walk(scope):
        defined = _bindings(node)
        if is_module and isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined = [(node.name, node)]
        needed = {
            value
            for name, value in defined
            if not all(reads.get(name, [False])) or (is_module and not name.startswith("_"))
        }
        yield from {value for _, value in defined} - needed - out


def _bindings(node):
    """(name, value) for each name that an assignment or a keyword argument sets."""
    if isinstance(node, ast.keyword):
        return [(f"{node.arg}=", node.value)]
    if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
        return []
    pairs = []
    for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
        names = getattr(target, "elts", [target])
        values = getattr(node.value, "elts", []) if len(names) > 1 else []
        values = values if len(values) == len(names) else [node.value] * len(names)
        pairs += zip(map(ast.unparse, names), values, strict=True)
    return pairs


def _only_tells(node):
    """Whether this is text, a message, a refusal, or code that leads to nothing else."""
    if isinstance(node, ast.Call):
        return bool(MESSAGES.fullmatch(_name(node.func)))
    if isinstance(node, ast.Expr):
        return _only_tells(node.value)
    if isinstance(node, ast.If):
        return all(map(_only_tells, node.body + node.orelse))
    if isinstance(node, ast.FunctionDef):
        inside = list(ast.walk(node))
        tells = any(_only_tells(each) for each in inside if isinstance(each, ast.Expr | ast.Raise))
        return tells and not any(map(_has_effect, inside))
    return isinstance(node, ast.JoinedStr | ast.Raise | ast.Assert)


def _has_effect(node):
    """Whether a value leaves its function here."""
    if isinstance(node, ast.Return):
        return node.value is not None
    if isinstance(node, ast.Expr):
        return not isinstance(node.value, ast.Constant) and not _only_tells(node)
    if isinstance(node, ast.Attribute | ast.Subscript):
        return isinstance(node.ctx, ast.Store)
    return isinstance(node, ast.AugAssign)


def _describes(node):
    if not isinstance(node, ast.FunctionDef):
        return False
    returns = ast.unparse(node.returns).strip("'") if node.returns else ""
    # A sampler also "draws", so a function that takes `rng` is not known by its name.
    is_random = any(each.arg == "rng" for each in node.args.args + node.args.kwonlyargs)
    return bool(DESCRIPTIONS.fullmatch(returns) or (DESCRIBING.search(node.name) and not is_random))


def _sets_chunk(name, value):
    """A batch that is cut from an array or drawn at random is data, and not a size."""
    calls = {_name(each.func) for each in ast.walk(value) if isinstance(each, ast.Call)}
    is_cut = any(isinstance(each, ast.Slice) for each in ast.walk(value))
    is_size = not is_cut and calls <= {"max", "min", "int", "len"}
    return is_size and bool(CHUNKS.search(name.rstrip("=").rpartition(".")[2]))


def _is_chunk(node):
    """A multiple of a chunk's size or of a limit, or a comparison with one."""
    if isinstance(node, ast.Compare):
        return any(map(_is_chunk, [node.left, *node.comparators]))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.FloorDiv):
        return any(map(_is_chunk, (node.left, node.right)))
    if isinstance(node, ast.Attribute) and _name(node.value) == "limits":
        return True
    return isinstance(node, ast.Name) and node.id.isupper() and bool(CHUNKS.search(node.id))


def _guard_names(tree):
    return {name for node in tree.body for name, value in _bindings(node) if _is_guard(value, ())}


def _is_guard(node, guards):
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        factors = (node.left, node.right) if isinstance(node.op, ast.Mult) else (node.left,)
        return any(_is_guard(factor, guards) for factor in factors)
    if isinstance(node, ast.Name):
        return node.id in guards
    return 0 < abs(_number(node) or 0) <= GUARD


def _adds_guard(node, guards):
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    return is_sum and (_is_guard(node.left, guards) or _is_guard(node.right, guards))


# The five kinds. Each gives the texts that could replace a node.


def _constant(node, parents):
    value = _number(node)
    if not value or _number(parents[node]) is not None or _is_layout(node, parents):
        return []
    return [repr(value / 2 if 0.5 <= value < 1 else value * 2)]


def _sign(node, parents, guards):
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        is_layout = _number(node) is not None and _is_layout(node, parents)
        return [] if is_layout else [ast.unparse(node.operand)]
    if _is_arithmetic(node) and isinstance(node.op, ast.Add | ast.Sub):
        flipped = ast.Sub() if isinstance(node.op, ast.Add) else ast.Add()
        return [] if _adds_guard(node, guards) else [_changed(node, op=flipped)]
    return []


def _dropped(node, guards):
    """Either side of a sum or a product, but only the left of a difference or a quotient."""
    if not _is_arithmetic(node) or _adds_guard(node, guards):
        return []
    if isinstance(node, ast.AugAssign):
        return ["pass"]
    choices = [(node.left, node.right)]
    if isinstance(node.op, ast.Add | ast.Mult):
        choices.append((node.right, node.left))
    # A factor such as (1 + 1e-9) is a guard too.
    return [
        ast.unparse(kept)
        for kept, lost in choices
        if not (_adds_guard(lost, guards) and _number(lost.left) == 1)
    ]


def _off_by_one(node, parents):
    """The first that applies: a comparison, a step of 1, a fixed index, an end or a count."""
    parent, value = parents[node], _number(node)
    if isinstance(node, ast.Compare) and len(node.ops) == 1:
        other = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
        if type(node.ops[0]) in other and any(map(_is_count, [node.left, *node.comparators])):
            return [_changed(node, ops=[other[type(node.ops[0])]()])]
    if _is_step(node):
        return [ast.unparse(node.left), _changed(node, right=ast.Constant(2))]
    if isinstance(parent, ast.Subscript) and node is parent.slice and isinstance(value, int):
        # An index on a call picks one of its results, and one on a shape is an axis.
        is_place = not isinstance(parent.value, ast.Call) and _name(parent.value) != "shape"
        return [repr(value + 1 if value >= 0 else value - 1)] if is_place else []
    is_end = isinstance(parent, ast.Slice) and node is not parent.step
    if isinstance(parent, ast.Call) and _name(parent.func) in ("range", "arange"):
        is_end = node in parent.args[:2] and not isinstance(node, ast.Starred)
    if is_end or (_is_count(node) and _is_arithmetic(parent) and not _is_step(parent)):
        if value is not None:
            return [repr(value + 1), repr(value - 1)] if value else ["1"]
        steps = (ast.BinOp(node, op, ast.Constant(1)) for op in (ast.Add(), ast.Sub()))
        return [ast.unparse(step) for step in steps] if _is_read(node) else []
    return []


def _axis(node, parents):
    """Axes 0 and 1 are exchanged, and so are -1 and -2: both by flipping the lowest bit."""
    parent, value = parents[node], _number(node)
    if isinstance(node, ast.Attribute) and node.attr == "T":
        return [ast.unparse(node.value)]
    if isinstance(node, ast.Tuple) and not _is_read(node):
        is_pair = PAIRS.fullmatch(ast.unparse(node).strip("()"))
        return [_changed(node, elts=node.elts[::-1])] if is_pair else []
    if not isinstance(value, int) or value not in (0, 1, -1, -2):
        return []
    is_axis = isinstance(parent, ast.keyword) and parent.arg == "axis"
    is_side = isinstance(parent, ast.Subscript) and _name(parent.value) == "shape"
    is_column = (
        value >= 0
        and isinstance(parent, ast.Tuple)
        and isinstance(parents[parent], ast.Subscript)
        and any(isinstance(each, ast.Slice) or ast.unparse(each) == "..." for each in parent.elts)
    )
    return [repr(value ^ 1)] if is_axis or is_side or is_column else []


# Reading the syntax tree.


def _name(node):
    return getattr(node, "id", None) or getattr(node, "attr", "")


def _number(node):
    """The value of a literal number with its sign, or None."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        value = _number(node.operand)
        return None if value is None else -value
    is_number = isinstance(node, ast.Constant) and type(node.value) in (int, float)
    return node.value if is_number else None


def _changed(node, **fields):
    node = copy.copy(node)
    vars(node).update(fields)
    return ast.unparse(node)


def _is_read(node):
    return not isinstance(getattr(node, "ctx", None), ast.Store)


def _is_arithmetic(node):
    """Whether this is + - * / on numbers, as far as can be seen, and not on lists or text."""
    if not isinstance(node, ast.BinOp | ast.AugAssign):
        return False
    sides = (node.left, node.right) if isinstance(node, ast.BinOp) else (node.value,)
    is_operator = isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Div | ast.FloorDiv)
    return is_operator and not any(map(_is_sequence, sides))


def _is_sequence(node):
    if isinstance(node, ast.BinOp):
        return _is_sequence(node.left) and not isinstance(node.op, ast.MatMult)
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return is_text or isinstance(node, ast.List | ast.ListComp | ast.JoinedStr | ast.Set)


def _is_step(node):
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    return is_sum and _number(node.right) == 1


def _is_count(node):
    if isinstance(node, ast.Call):
        return _name(node.func) == "len"
    return bool(re.fullmatch(r"n|k|count|n_\w+", _name(node)))


def _is_layout(node, parents):
    """Whether a literal number is an index, an axis or a part of a shape."""
    parent = parents[node]
    if isinstance(parent, ast.Tuple):
        return _is_layout(parent, parents)
    if isinstance(parent, ast.Call):
        return bool(SHAPING.fullmatch(_name(parent.func))) and not isinstance(_number(node), float)
    if isinstance(parent, ast.Compare):
        return bool(re.search(r"\.(ndim|shape)\b", ast.unparse(parent)))
    if isinstance(parent, ast.keyword):
        return parent.arg in ("axis", "axes", "shape", "ndmin")
    return isinstance(parent, ast.Subscript | ast.Slice)
