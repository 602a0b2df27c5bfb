"""What a user can say about a file when the file does not say it itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gicodegen.errors import DataError

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_NAMES = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """One field for each flag. None means: take it from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()  # in addition to the usual markers
    columns: Mapping[str, str] = field(default_factory=dict)  # name to header

    def __post_init__(self) -> None:
        missing = [self.missing] if isinstance(self.missing, str) else self.missing or ()
        object.__setattr__(self, "missing", tuple(missing))
        object.__setattr__(self, "separator", _SEPARATOR_NAMES.get(self.separator or "", self.separator))
        object.__setattr__(self, "decimal", _DECIMAL_NAMES.get(self.decimal or "", self.decimal))
        if self.decimal not in (None, ".", ","):
            raise DataError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.separator is not None and not _can_separate(self.separator):
            raise DataError(
                f"--separator must be one character such as ';', or tab or space, not {self.separator!r}."
            )
        if self.date_format is not None and "%" not in self.date_format:
            raise DataError(f"--date-format needs codes such as '%d/%m/%Y', not {self.date_format!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise DataError(
                    f"--encoding {self.encoding!r} is unknown. Examples: utf-8, utf-16, cp1252, shift_jis."
                ) from None


def _can_separate(text: str) -> bool:
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in '"\r\n.+-'
