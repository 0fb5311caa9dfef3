"""The Python expressions inside a formula, such as ``np.log(`house price`)``."""

import ast
import copy
import keyword
from dataclasses import dataclass
from functools import lru_cache
from unicodedata import is_normalized

TIME_LAG = "L"


@dataclass(frozen=True)
class Uses:
    """The names that an expression depends on."""

    current: tuple[str, ...]
    """Values read in the row's own period."""
    lagged: tuple[str, ...]
    """Values read inside ``L(...)``."""
    called: tuple[str, ...]
    categorical: tuple[str, ...]
    """Values read inside ``C(...)``."""
    time_lags: tuple[str, ...]
    """The outermost ``L(...)`` calls, as text."""
    subjects: tuple[str, ...]
    """As ``current``, but ``table["a"]`` and ``table.b`` count as two variables."""


def quote(name: str) -> str:
    """Write a variable's name so that a formula reads it back."""
    # Python would read the ligature in a bare identifier as two letters.
    if name.isidentifier() and not keyword.iskeyword(name) and is_normalized("NFKC", name):
        return name
    # A name from a data file must not be able to close its own backtick and go on as code.
    if not name or "`" in name or "\\" in name:
        return "Q('" + "".join(c if c.isalnum() else f"\\U{ord(c):08x}" for c in name) + "')"
    return f"`{name}`"


def read(code: str) -> ast.expr:
    """Parse an expression in which backticks quote names. Raises `SyntaxError`."""
    plain, names = _replace_backticks(code)
    tree = ast.parse(plain.strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return _Normaliser().visit(tree)


def write(tree: ast.expr) -> str:
    """The inverse of `read`, with standard spacing."""
    tree = copy.deepcopy(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quote(node.id)
    return ast.unparse(tree)


def called_name(node: ast.AST) -> str | None:
    """The name of the function, if the node is a plain call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def split_time_lag(node: ast.AST) -> tuple[ast.expr, int] | None:
    """The expression and the number of periods, if the node is ``L(v)`` or ``L(v, k)``."""
    if not isinstance(node, ast.Call) or called_name(node) != TIME_LAG:
        return None
    match node.args, node.keywords:
        case [inner], []:
            return inner, 1
        case [inner, ast.Constant(value=int(k))], [] if k >= 1:
            return inner, int(k)
    raise SyntaxError("write a time lag as L(v) or L(v, k), with k a whole number, 1 or more")


def time_lag(inner: ast.expr, periods: int) -> ast.expr:
    """The canonical form of a time lag: ``L(L(y))`` is ``L(y, 2)``, ``L(C(g))`` is ``C(L(g))``."""
    if nested := split_time_lag(inner):
        return time_lag(nested[0], nested[1] + periods)
    if isinstance(inner, ast.Call) and called_name(inner) == "C" and inner.args:
        arguments = [time_lag(inner.args[0], periods), *inner.args[1:]]
        return ast.Call(inner.func, arguments, inner.keywords)
    if not isinstance(inner, ast.Name | ast.Call):
        inner = ast.Call(ast.Name("I", ast.Load()), [inner], [])
    count = [ast.Constant(periods)] if periods > 1 else []
    return ast.Call(ast.Name(TIME_LAG, ast.Load()), [inner, *count], [])


@lru_cache(maxsize=4096)
def uses(code: str) -> Uses:
    """Find the names that an expression depends on, in order of appearance."""
    tree = read(code)
    bound = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)} | {
        node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }
    methods = (node.func for node in ast.walk(tree) if isinstance(node, ast.Call))
    members = {"cat", "dt", "str", "values", *(getattr(node, "attr", "") for node in methods)}
    found: dict[str, dict[str, None]] = {field: {} for field in Uses.__dataclass_fields__}

    def visit(node: ast.AST, lagged: bool, categorical: bool, owner: str | None) -> None:
        if isinstance(node, ast.Name) and node.id not in bound:
            found["lagged" if lagged else "current"][node.id] = None
            if categorical:
                found["categorical"][node.id] = None
            if not lagged and node.id != "np":
                found["subjects"][owner or node.id] = None
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call) and (function := called_name(node)):
            children = children[1:]
            if function != TIME_LAG:
                found["called"][function] = None
            elif not lagged:
                found["time_lags"][write(node)] = None
            lagged, categorical = lagged or function == TIME_LAG, categorical or function == "C"
        is_item = isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant)
        is_item |= isinstance(node, ast.Attribute) and node.attr not in members
        for child in children:
            visit(child, lagged, categorical, ast.unparse(node) if is_item else None)

    visit(tree, False, False, None)
    return Uses(**{field: tuple(names) for field, names in found.items()})


class _Normaliser(ast.NodeTransformer):
    """Give equal expressions one spelling, so that roles can be matched by text."""

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return ast.Name(name, ast.Load())
        lag = split_time_lag(node)
        return time_lag(*lag) if lag else node


def _replace_backticks(code: str) -> tuple[str, dict[str, str]]:
    """Put an identifier in the place of each backticked name that is outside a string."""
    pieces: list[str] = []
    names: dict[str, str] = {}
    position, open_quote = 0, ""
    while position < len(code):
        char, step = code[position], 1
        if open_quote and char == "\\":
            char, step = code[position : position + 2], 2
        elif char in "'\"" and open_quote in ("", char):
            open_quote = "" if open_quote else char
        elif char == "`" and not open_quote:
            end = code.find("`", position + 1)
            if end <= position + 1:
                raise SyntaxError("a backtick is empty or not closed")
            alias = f"_backticked_{len(names)}_"
            names[alias] = code[position + 1 : end]
            char, step = f" {alias} ", end + 1 - position
        pieces.append(char)
        position += step
    return "".join(pieces), names
