"""The dict that a PYPOWER case file builds from literals, read without running it."""

import ast
import math
import operator
from typing import Any

from gridverdict.models.contract.errors import InputError

_CONSTANTS = {"inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan, "pi": math.pi}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}


def struct_from_py(text: str) -> dict[str, Any]:
    try:
        body = ast.parse(text).body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"this is not valid Python: {error}") from None
    cases: dict[str, dict[str, Any]] = {}
    for statement in _flattened(body):
        match statement:
            case ast.Import() | ast.ImportFrom() | ast.Expr(value=ast.Constant()):
                pass
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Dict() as value):
                cases[name] = _literal(value)
            case ast.Assign(targets=[ast.Subscript(value=ast.Name(id=name), slice=ast.Constant(value=str(key)))]):
                cases.setdefault(name, {})[key] = _literal(statement.value)
            case ast.Return(value=ast.Name(id=name)) if name in cases:
                return cases[name]
            case ast.Return(value=ast.Dict() as value):
                return _literal(value)
            case _:
                raise _refusal(statement)
    return next(iter(cases.values()), {})


def _flattened(body: list[ast.stmt]) -> list[ast.stmt]:
    functions = [statement for statement in body if isinstance(statement, ast.FunctionDef)]
    if len(functions) > 1:
        raise _refusal(functions[1])
    outside = [statement for statement in body if statement not in functions]
    return outside + (functions[0].body if functions else [])


def _literal(node: ast.expr | None) -> Any:
    match node:
        case ast.Constant(value=value):
            return value
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_literal(item) for item in items]
        case ast.Dict(keys=keys, values=values) if None not in keys:
            return {str(_literal(key)): _literal(value) for key, value in zip(keys, values, strict=True)}
        case ast.Name(id=name) | ast.Attribute(attr=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.Call(func=ast.Name(id="array") | ast.Attribute(attr="array"), args=[rows], keywords=[]):
            return _literal(rows)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _number(operand) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=symbol, right=right) if type(symbol) in _OPERATORS:
            try:
                return _OPERATORS[type(symbol)](_number(left), _number(right))
            except ArithmeticError as error:
                raise InputError(f"line {node.lineno}: {error}") from None
    raise _refusal(node)


def _number(node: ast.expr) -> float:
    if not isinstance(value := _literal(node), int | float):
        raise _refusal(node)
    return float(value)


def _refusal(node: Any) -> InputError:
    return InputError(
        f"line {node.lineno}: `{ast.unparse(node).splitlines()[0][:60]}` is not plain data, and a case file is never "
        "run; pass the dict from Python, or save it with PYPOWER's savecase"
    )
