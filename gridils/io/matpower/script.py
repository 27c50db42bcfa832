"""The fields that a `.m` case file defines. Statements are interpreted, never run."""

import numpy as np

from gridils.errors import bad_input
from gridils.io.matpower.columns import INDEX_FUNCTIONS
from gridils.io.matpower.expressions import Evaluator, Value
from gridils.io.matpower.scanner import RESAVE, Scanner, Token

_SEPARATORS = (";", ",", "\n")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_BRANCHES = ("else", "elseif")


def script_fields(text: str, file: str) -> dict[str, Value]:
    """The case's fields by name. Those of a nested struct have dotted names."""
    return _interpreted(text, file, "mpc").fields()


def script_table(text: str, file: str, name: str) -> tuple[Value, list[int]]:
    """What the function returns, or else the variable `name`; and its rows' lines, if known."""
    script = _interpreted(text, file, name)
    table = script.variables.get(script.outputs[0])
    written, starts = script.evaluator.last_matrix
    return table, script.scanner.lines(starts) if table is written else []


def _interpreted(text: str, file: str, output: str) -> "_Script":
    script = _Script(Scanner(text, file), output)
    try:
        with np.errstate(all="ignore"):
            script.run()
    except RecursionError:
        raise bad_input(file, "brackets or blocks are nested too deeply", RESAVE) from None
    return script


class _Script:
    def __init__(self, scanner: Scanner, output: str) -> None:
        self.scanner = scanner
        self.evaluator = Evaluator(scanner)
        self.variables = self.evaluator.variables
        self.outputs = [output]
        self.is_case = output == "mpc"
        self.returned = False
        self.last_assigned: Token | None = None

    def run(self) -> None:
        scanner = self.scanner
        self._skip_separators()
        is_function = scanner.accept("function")
        if is_function:
            self._header()
        self._block()
        if not self.returned:
            if is_function and scanner.accept("end", "endfunction"):
                self._skip_separators()
            if scanner.token.kind != "finish":
                raise scanner.unexpected()

    def fields(self) -> dict[str, Value]:
        scanner = self.scanner
        if len(self.outputs) > 1:
            return self._version_1_fields()
        prefix = self.outputs[0] + "."
        fields = {
            name.removeprefix(prefix): value
            for name, value in self.variables.items()
            if name.startswith(prefix)
        }
        # Unit conversions follow the tables; losing them would scale every load by 1000.
        last = self.last_assigned
        if fields and last and not last.text.startswith(prefix):
            raise scanner.cut_off("the last statement prepares values that nothing uses", last)
        return fields

    def _version_1_fields(self) -> dict[str, Value]:
        order = ["baseMVA", "bus", "gen", "branch", "areas", "gencost"]
        named = zip(order, self.outputs, strict=False)
        found = {field: self.variables[name] for field, name in named if name in self.variables}
        return found | {"version": "1"}

    def _header(self) -> None:
        scanner = self.scanner
        self.outputs = self._name_list() if scanner.token.text == "[" else [self._name().text]
        if self.is_case and self.outputs == ["chgtab"]:
            mend = "Give the case, and this as --contingencies"
            raise scanner.refuse("this is a table of changes, not a case", mend=mend)
        scanner.expect("=")
        # Files are named freely (case5-new), and MATLAB ignores the name given here.
        while scanner.token.text not in (";", "\n", ""):
            scanner.take()

    def _name(self) -> Token:
        if self.scanner.token.kind != "name":
            raise self.scanner.unexpected()
        return self.scanner.take()

    def _name_list(self) -> list[str]:
        self.scanner.expect("[")
        names: list[str] = []
        while not (names and self.scanner.accept("]")):
            names.append("~" if self.scanner.accept("~") else self._name().text)
            self.scanner.accept(",")
        return names

    def _skip_separators(self) -> None:
        while self.scanner.accept(*_SEPARATORS):
            pass

    def _block(self) -> None:
        self._skip_separators()
        while not self.returned and self.scanner.token.text not in (*_CLOSERS, *_BRANCHES, ""):
            self._statement()
            self._skip_separators()

    def _statement(self) -> None:
        scanner = self.scanner
        first = scanner.token
        if scanner.accept("return"):
            self.returned = True
            return
        if scanner.accept("if"):
            self._conditional(first)
            return
        if scanner.accept("define_constants"):
            for constants in INDEX_FUNCTIONS.values():
                self._define(list(constants), constants)
        elif first.text == "[":
            self._column_names()
        else:
            self._assignment()
        self.last_assigned = first
        # A bare number at the very end may have lost digits; a closed table is whole.
        whole = scanner.token.kind == "finish" and scanner.code.rstrip().endswith(("]", "}"))
        if scanner.token.text not in _SEPARATORS and not whole:
            raise scanner.unexpected()

    def _column_names(self) -> None:
        names = self._name_list()
        self.scanner.expect("=")
        constants = INDEX_FUNCTIONS.get(self.scanner.token.text, {})
        if len(names) > len(constants):
            raise self.scanner.unexpected()
        self.scanner.take()
        if self.scanner.accept("("):
            self.scanner.expect(")")
        self._define(names, constants)

    def _define(self, names: list[str], constants: dict[str, int]) -> None:
        for name, number in zip(names, constants.values(), strict=False):
            self.variables[name] = np.array([[float(number)]])

    def _assignment(self) -> None:
        scanner, evaluator = self.scanner, self.evaluator
        name = self._name()
        if scanner.accept("="):
            value = evaluator.expression()
            if any(known.startswith(name.text + ".") for known in self.variables):
                raise scanner.refuse(f"replacing the struct {name.text} is not understood", name)
            self.variables[name.text] = value
            return
        target = evaluator.numbers(evaluator.variable(name), name).copy()
        rows, columns = evaluator.subscripts(name)
        scanner.expect("=")
        value = evaluator.numbers(evaluator.expression(), name)
        shape = len(rows), len(columns)
        if 1 in shape and value.shape == shape[::-1]:
            value = value.T
        if value.size != 1 and value.shape != shape:
            raise scanner.refuse("the two sides of this assignment differ in size", name)
        target[np.ix_(rows, columns)] = value
        self.variables[name.text] = target

    def _conditional(self, opening: Token) -> None:
        scanner = self.scanner
        done, keyword = False, "if"
        while keyword not in _CLOSERS:
            if not done and (keyword == "else" or self._condition()):
                done = True
                self._block()
                if self.returned:
                    return
            else:
                self._skip_branch()
            if scanner.token.kind == "finish":
                raise scanner.cut_off("this 'if' has no 'end'", opening)
            keyword = scanner.take().text

    def _condition(self) -> bool:
        start = self.scanner.token
        value = self.evaluator.numbers(self.evaluator.expression(), start)
        if np.isnan(value).any():
            raise self.scanner.refuse("the condition is not a number", start)
        return bool(value.size and value.all())

    def _skip_branch(self) -> None:
        scanner = self.scanner
        blocks = brackets = 0
        while scanner.token.kind != "finish":
            text = scanner.token.text
            brackets += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            if brackets == 0:
                if blocks == 0 and text in (*_CLOSERS, *_BRANCHES):
                    return
                blocks += (text in _OPENERS) - (text in _CLOSERS)
            scanner.take()
