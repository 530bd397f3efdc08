"""The case struct that an .m file describes, worked out without running it.

Assignments and `if` are followed. Any other statement stops the reading, unless it is known to leave data alone.

powerio also reads .m files, but not all of MATPOWER's own. On the 50 stock cases under 120 kB, of which 23 change
their tables in code, powerio 0.11.6 agrees with this reader on total load and reactances in 47. It refuses
case533mt_hi and case533mt_lo, whose base is written as 50/3. In case141 it warns that it skips the code, and gives
about 14,050 MW of load for 11.94 MW. A verdict on a misread case would be false, so this reader stays.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.matpower.case_struct import MODELLED_FIELDS
from gridverdict.models.readers.matpower.m_expression import (
    NEVER_RUN,
    OPAQUE,
    Expression,
    Unreadable,
    Value,
    require_small,
    spelled_out,
    table,
)
from gridverdict.models.readers.matpower.m_tokens import Token, statements


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# MATPOWER's names for columns, in the order in which each function returns them.
_COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_NO_EFFECT = {"disp", "display", "fprintf", "printf", "warning", "clc", "close", "format", "tic", "toc"}
_BLOCKS = {"if", "for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "endfunction"}


def struct_from_m(text: str) -> dict[str, Any]:
    script = _Script()
    for tokens in statements(text):
        try:
            with np.errstate(all="ignore", invalid="raise"):
                if not script.follow(tokens):
                    break
        except Unreadable as error:
            raise InputError(f"line {error.line or tokens[0].line}, in `{_quoted(tokens)}`: {error}") from None
        except (ArithmeticError, IndexError, RecursionError, TypeError, ValueError):
            cause = "the sizes do not fit together, or the result is not a real number"
            raise InputError(f"line {tokens[0].line}, in `{_quoted(tokens)}`: {cause}") from None
    return script.case()


def _quoted(tokens: list[Token]) -> str:
    text = "".join(" " * token.spaced + token.text for token in tokens[:40]).strip()
    start = text.partition("\n")[0][:60]
    return start if start == text else start.rstrip() + " ..."


@dataclass
class _Script:
    variables: dict[str, Value] = field(default_factory=dict)
    outputs: list[str] | None = None
    # For each open block: "on" in the arm being followed, "waiting" until one is chosen, and "done" after it.
    blocks: list[str] = field(default_factory=list)

    def case(self) -> dict[str, Any]:
        if self.outputs and len(self.outputs) > 1:  # version 1 returns each table by itself
            return {"version": "1"} | {name: self.variables.get(name) for name in self.outputs}
        for name in self.outputs or ["mpc", *self.variables]:
            if isinstance(self.variables.get(name), dict):
                return self.variables[name]
        return {name: value for name, value in self.variables.items() if name in MODELLED_FIELDS}

    def follow(self, tokens: list[Token]) -> bool:
        """False once the rest of the file cannot be reached."""
        word = tokens[0].text
        rest = tokens[1:]
        if word == "function":
            return self._header(rest)
        if self._branched(word, rest) or not self._active():
            return True
        if word == "return":
            return False
        equals = next((at for at, token in enumerate(tokens) if token.text == "="), None)
        if word == "define_constants":
            for names in _COLUMN_NAMES.values():
                self.variables |= {name: table(float(number)) for name, number in names.items()}
        elif word in _BLOCKS:
            raise Unreadable(f"`{word}` is not supported: {NEVER_RUN}")
        elif equals is not None and word == "[":
            self._name_columns(tokens[1 : equals - 1], tokens[equals + 1 :])
        elif equals is not None:
            self._assign(tokens[:equals], tokens[equals + 1 :])
        elif not (word in _NO_EFFECT or word in self.variables or (word == "clear" and not self.variables)):
            raise Unreadable(f"this is neither an assignment nor a comment (%), and may change the data: {NEVER_RUN}")
        return True

    def _header(self, tokens: list[Token]) -> bool:
        if self.outputs is not None:
            return False  # a helper function; any call to it has been refused already
        words = [token.text for token in tokens]
        self.outputs = [word for word in words[: words.index("=") if "=" in words else 0] if word.isidentifier()]
        return True

    def _active(self) -> bool:
        return all(state == "on" for state in self.blocks)

    def _branched(self, word: str, rest: list[Token]) -> bool:
        if word in _BLOCKS and not self._active():
            self.blocks.append("done")
        elif word == "if":
            self.blocks.append("on" if self._holds(rest) else "waiting")
        elif word in ("elseif", "else") and self.blocks:
            if self.blocks[-1] != "waiting":
                self.blocks[-1] = "done"
            elif word == "else" or self._holds(rest):
                self.blocks[-1] = "on"
            if word == "else" and rest:
                self.follow(rest)
        elif word in _ENDS and not rest:
            del self.blocks[-1:]
        else:
            return False
        return True

    def _holds(self, condition: list[Token]) -> bool:
        value = table(Expression(condition, self.variables).value())
        return bool(value.size and value.all())

    def _name_columns(self, targets: list[Token], source: list[Token]) -> None:
        names = [token.text for token in targets if token.text != ","]
        columns = _COLUMN_NAMES.get("".join(token.text for token in source).removesuffix("()"), {})
        if len(names) > len(columns):
            raise Unreadable(f"only idx_bus, idx_brch, idx_gen and idx_cost are known: {NEVER_RUN}")
        self.variables |= {name: table(float(number)) for name, number in zip(names, columns.values(), strict=False)}

    def _assign(self, target: list[Token], source: list[Token]) -> None:
        if not target or target[0].kind != "name":
            raise Unreadable("a name must stand before the =")
        owner = self.variables
        name = target[0].text
        at = 1
        if len(target) > 2 and target[1].text == "." and target[2].kind == "name":
            if not isinstance(owner.get(name), dict):
                owner[name] = {}
            owner = owner[name]
            name = target[2].text
            at = 3
        try:
            value = Expression(source, self.variables, ragged=name in ("gencost", "dclinecost")).value()
            if name in MODELLED_FIELDS:
                table(value)
            if target[at:]:
                value = self._with_cells(table(owner.get(name, np.zeros((0, 0)))), target[at:], table(value))
        except ValueError:
            if owner is self.variables or name in MODELLED_FIELDS:
                raise
            value = OPAQUE  # a field that is not modelled: it gets its warning, and any use of it is refused
        owner[name] = dict(value) if isinstance(value, dict) else value

    def _with_cells(self, old: np.ndarray, target: list[Token], value: np.ndarray) -> np.ndarray:
        """A copy of `old` with the cells at `target` set, added, or (for an empty value) deleted."""
        subscripts = Expression(target, self.variables).subscripts(old.shape)
        if len(subscripts) == 1:
            cells = old.T.flatten().astype(float)
            cells[slice(None) if subscripts[0] is None else subscripts[0]] = value.T.ravel()
            return cells.reshape(old.shape[::-1]).T
        rows, columns = spelled_out(subscripts, old.shape if old.size else value.shape)
        if value.shape == (0, 0):
            return np.delete(old, rows, axis=0) if subscripts[1] is None else np.delete(old, columns, axis=1)
        shape = np.maximum(old.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
        require_small(*shape)
        new = np.zeros(shape)
        new[: old.shape[0], : old.shape[1]] = old
        wanted = (len(rows), len(columns))
        if value.size != 1 and value.shape != wanted and not (1 in wanted and value.shape == wanted[::-1]):
            raise Unreadable(
                f"{value.shape[0]} by {value.shape[1]} values cannot fill {wanted[0]} by {wanted[1]} cells"
            )
        new[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(wanted)
        return new
