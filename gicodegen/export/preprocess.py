"""The part of C's preprocessing that chooses a configuration. It keeps the comments and the layout.

Local headers are written in place, every #if is decided, and the macros that stand for a compiler's hints or
for half a name are expanded. The others stay, because the driver reads better with them.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from gicodegen.export.c_text import code_of, lines_of, outside_comments
from gicodegen.runtime.backends.native.binary import DRIVER_FOLDER

_EXPANDED = r"\b(INLINE|HOT|COLD|APART|UNROLLED|RARELY|[fhu]_each_point|G|GIVEN|MODEL|LIBM|UNARY|BINARY)\b"
_DIRECTIVE = re.compile(r"\s*#\s*(\w+)\s*(.*)", re.DOTALL)
_DEFINITION = re.compile(r"(\w+)(?:\((.*?)\))?\s*(.*)", re.DOTALL)
_CHOICES = (
    re.compile(r"if \((GI_\w+)\) ([^\n{]*;)\n *else ([^\n{]*;)(?=\n)"),
    re.compile(r"(?<=\()(GI_\w+) \? ([^\n():?]+) : ([^\n():?]+)(?=\))"),
)
"""Switches that C itself tests: (the switch, the code if it is on, the code if it is off)."""

_PART_OF = re.compile(r"\s+(\* )?Part of \S+\.h\.")
"""An export is one file, so its comments need not say which header includes which."""


def preprocess(text: str) -> str:
    macros = _Macros()
    text = "".join(_resolve(text, macros))
    for choice in _CHOICES:
        text = choice.sub(lambda match: match[2 if macros.holds(match[1]) else 3], text)
    return text


@dataclass
class _Macros:
    parameters: dict[str, str | None] = field(default_factory=dict)
    bodies: dict[str, str] = field(default_factory=dict)

    def define(self, definition: str) -> str:
        """Returns the macro's name."""
        match = _DEFINITION.match(definition)
        assert match
        name = match[1]
        self.parameters[name], self.bodies[name] = match[2], match[3]
        return name

    def holds(self, condition: str) -> bool:
        condition = re.sub(r"defined\s*\(?(\w+)\)?", lambda m: str(int(m[1] in self.bodies)), condition)
        condition = self.expand(condition)
        while name := re.search(r"\b[A-Za-z_]\w*", condition):
            condition = f"{condition[: name.start()]}({self.bodies.get(name[0], 0)}){condition[name.end() :]}"
        python = re.sub("!(?!=)", " not ", condition.replace("&&", " and ").replace("||", " or "))
        return bool(eval(python, {"__builtins__": {}}))  # Whole numbers and operators, from our own headers.

    def expand(self, code: str) -> str:
        while use := re.search(_EXPANDED, code):
            before, body, after = code[: use.start()], self.bodies[use[0]], code[use.end() :]
            if parameter := self.parameters[use[0]]:
                argument, after = _bracketed(after)
                if body == f"({parameter})" and _is_call(argument):
                    body = parameter
                body = argument.join(re.split(rf"\b{parameter}\b", body)).replace("##", "")
            if body.endswith("}") and after.startswith(" "):
                after = "\n" + after.lstrip(" ")  # One function to a line.
            code = before + body + (after if body else after.lstrip(" "))
        return code


def _resolve(text: str, macros: _Macros) -> Iterator[str]:
    branches: list[list[bool]] = []
    """For each open #if, whether each of its branches so far was taken."""
    for line in lines_of(text):
        directive = _DIRECTIVE.match(line)
        word, rest = (directive[1], code_of(directive[2])) if directive else ("", "")
        if word in ("if", "ifdef", "ifndef"):
            condition = {"if": rest, "ifdef": f"defined {rest}", "ifndef": f"!defined {rest}"}[word]
            branches.append([all(taken[-1] for taken in branches) and macros.holds(condition)])
        elif word in ("elif", "else"):
            branches[-1].append(not any(branches[-1]) and (word == "else" or macros.holds(rest)))
        elif word == "endif":
            branches.pop()
        elif not all(taken[-1] for taken in branches):
            continue
        elif word == "include" and rest.startswith('"'):
            header = DRIVER_FOLDER / rest.strip('"')
            yield "\n"
            yield from _resolve(_PART_OF.sub("", header.read_text(encoding="utf-8")), macros)
            yield "\n"
        elif word == "undef":
            macros.bodies.pop(rest, None)
            yield line
        elif word == "define" and re.fullmatch(_EXPANDED, macros.define(rest)):
            yield line  # Nothing uses it any more, so pruning takes it away with its comment.
        else:
            yield outside_comments(macros.expand, line)


def _bracketed(text: str) -> tuple[str, str]:
    """What the bracket that opens the text holds, and what follows it."""
    depth = 0
    for end, character in enumerate(text):
        depth += {"(": 1, ")": -1}.get(character, 0)
        if depth == 0:
            return text[1:end], text[end + 1 :]
    raise AssertionError(f"a macro's argument must end on its own line: {text}")


def _is_call(code: str) -> bool:
    name = re.match(r"\w+(?=\()", code)
    return name is not None and not _bracketed(code[name.end() :])[1]
