"""Trees as plain text and as LaTeX, with brackets wherever a reader might doubt the order."""

import re
from collections.abc import Callable

from .syntax import Node, Statement
from .tokens import spelt_out

GREEK = {spelt_out(chr(code)) for code in range(0x3B1, 0x3CA)} - {"omicron"}
GREEK |= {"varpi", "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"}
OPERANDS = ("number", "name", "call", "derivative")
FACTORS = (*OPERANDS, "power")
TERMS = (*FACTORS, "product")
"""The kinds of node that need no brackets in a power, in a product and in a sum."""


def plain(statement: Statement) -> str:
    return f"{_plain(statement.left)} {':=' if statement.is_definition else '='} {_plain(statement.right)}"


def _plain(node: Node, kinds: tuple[str, ...] | None = None) -> str:
    """In brackets, unless it is of one of these kinds."""
    node = node.bare
    parts = node.parts
    if kinds is not None and node.kind not in kinds:
        return f"({_plain(node)})"
    if node.kind == "sum":
        return _sum(parts, _plain)
    if node.kind == "product":
        return _plain_product(parts)
    if node.kind == "negative":
        return "-" + _plain(parts[0], TERMS)
    if node.kind == "power":
        return f"{_plain(parts[0], OPERANDS)}^{_plain(parts[1], ('number', 'name'))}"
    if node.kind == "derivative":
        return f"{_plain(parts[0], ('name', 'call'))}_{node.text}"
    if node.kind == "comparison":
        return f" {node.text} ".join(map(_plain, parts))
    return f"{node.text}({', '.join(map(_plain, parts))})" if node.kind == "call" else node.text


def _plain_product(parts: tuple[Node, ...]) -> str:
    text = _plain(parts[0], (*TERMS, "negative"))
    for before, own in zip(parts, parts[1:]):
        if before.kind == "reciprocal":
            text = f"({text})"
        if own.kind == "reciprocal":
            text += "/" + _plain(own.parts[0], FACTORS)
        else:
            text += "*" + _plain(own, FACTORS)
    return text


def _sum(terms: tuple[Node, ...], shown: Callable[[Node, tuple[str, ...]], str]) -> str:
    text = shown(terms[0], (*TERMS, "negative"))
    for own in terms[1:]:
        text += " - " + shown(own.parts[0], TERMS) if own.kind == "negative" else " + " + shown(own, TERMS)
    return text


def latex(statements: list[Statement], remark: str) -> str:
    lines = [f"{_latex(own.left)} &{':=' if own.is_definition else '='} {_latex(own.right)}" for own in statements]
    lines.append(r"&\quad\text{" + remark.replace("_", r"}\_\text{") + "}")
    return "$$\\begin{aligned}" + " \\\\ ".join(lines) + "\\end{aligned}$$"


def _latex(node: Node, kinds: tuple[str, ...] | None = None) -> str:
    """Likewise."""
    node = node.bare
    parts = node.parts
    if kinds is not None and node.kind not in kinds:
        return rf"\left({_latex(node)}\right)"
    if node.kind == "sum":
        return _sum(parts, _latex)
    if node.kind == "product":
        return _latex_product(parts)
    if node.kind == "negative":
        return "-" + _latex(parts[0], TERMS)
    if node.kind == "power":
        return f"{{{_latex(parts[0], OPERANDS)}}}^{{{_latex(parts[1])}}}"
    if node.kind == "derivative":
        return f"{{{_latex(parts[0], ('name', 'call'))}}}_{{{node.text}}}"
    if node.kind == "comparison":
        return {"<=": r" \le ", ">=": r" \ge "}.get(node.text, node.text).join(map(_latex, parts))
    if node.kind == "call":
        return _latex_call(node)
    return re.sub(r"[eE]\+?(.*)", r"\\cdot 10^{\1}", node.text) if node.kind == "number" else _latex_name(node.text)


def _latex_product(parts: tuple[Node, ...]) -> str:
    factors = [_latex(parts[0], (*TERMS, "negative"))]
    for own in parts[1:]:
        if own.kind == "reciprocal":
            numerator = _latex(parts[0]) if own is parts[1] else " ".join(factors)
            factors = [rf"\frac{{{numerator}}}{{{_latex(own.parts[0])}}}"]
        else:
            factor = _latex(own, FACTORS)
            factors += [r"\cdot" if re.match(r"\{?[0-9.]", factor) else r"\,", factor]
    return " ".join(factors)


def _latex_call(node: Node) -> str:
    inside = ", ".join(map(_latex, node.parts))
    if node.text == "lap":
        return r"\Delta " + _latex(node.parts[0], ("name", "call"))
    special = {"abs": rf"\left|{inside}\right|", "sqrt": rf"\sqrt{{{inside}}}", "conj": rf"\overline{{{inside}}}"}
    return special.get(node.text, rf"{_latex_name(node.text)}\!\left({inside}\right)")


def _latex_name(name: str) -> str:
    stem, index = re.fullmatch(r"([A-Za-z]+)_?(.*)", name).groups()  # type: ignore[union-attr]
    stem = f"\\{stem}" if stem in GREEK else stem if len(stem) == 1 else rf"\mathrm{{{stem}}}"
    return rf"{{{stem}_{{\mathrm{{{index.replace('_', ',')}}}}}}}" if index else f"{{{stem}}}"
