"""Why a table holds text where numbers should be, and how to read it properly."""

import re
from typing import Any

from .._utils.typing import Array
from .dates import ANY_DATE

# What a number looks like, and the argument of read_csv that reads it.
_SPELLINGS = [
    (r"\d{1,3}(,\d{3})+", 'thousands="," (or decimal=",", if they are decimals)'),
    (r"\d{1,3}(,\d{3})+(\.\d+)?", 'thousands=","'),
    (r"\d*,\d+([eE][-+]?\d+)?", 'decimal=","'),
    (r"\d{1,3}(\.\d{3})*(,\d+)?", 'decimal="," and thousands="."'),
    (r"\d{1,3}(\s\d{3})+(\.\d+)?", 'thousands=" "'),
    (r"\d{1,3}(\s\d{3})*(,\d+)?", 'decimal="," and thousands=" "'),
    (r"\d{1,3}('\d{3})+(\.\d+)?", 'thousands="\'"'),
]
# What spreadsheets and people write for a missing value.
_NO_VALUE = re.compile(r"\s*(#.*|err.*|n\W?[ad]\W?|null|none|missing|[-?.*\s]*)", re.I)


def separator_advice(*labels: Any) -> str:
    """Name the separator that was left in a header or a cell, if one was."""
    for separator, spelt in ((";", ";"), ("\t", r"\t")):
        if any(separator in label for label in labels if isinstance(label, str)):
            return (
                f"The file's separator seems to be '{spelt}': read it with "
                f'sep="{spelt}", and with decimal="," if it has decimal commas.'
            )
    return ""


def times_advice(name: Any) -> str:
    return f'If they tell when each row is, pass positions="{name}"; else drop it.'


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def text_advice(cells: Array, name: Any) -> str:
    """Show the first cell that is not a number, and say what to do."""
    texts = {
        row: cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        for row, cell in enumerate(cells)
        if isinstance(cell, str | bytes)
    }
    wrong = {row: text for row, text in texts.items() if not _is_number(text)}
    row, first = next(iter((wrong or texts).items()))
    shown = f"row {row} has {first!r}."
    if not wrong:
        return f"{shown} Convert it with pandas.to_numeric."
    if advice := separator_advice(name, first):
        return f"{shown} {advice}"
    for pattern, argument in _SPELLINGS:
        if all(re.fullmatch(rf"\s*[-+]?{pattern}\s*", text) for text in wrong.values()):
            return f"{shown} Read the file with {argument}."
    if re.fullmatch(ANY_DATE, first):
        return f"{shown} These look like dates. {times_advice(name)}"
    if len(wrong) > len(cells) / 2:
        return f'{shown} Drop it, or pass blocks="{name}" to BlockwiseSegmenter.'
    advice = f"To take it as missing, read the file with na_values=[{first!r}]."
    if list(wrong) == [0] and not _NO_VALUE.fullmatch(first):
        advice += " If it is in a row of units, use skiprows=[1]."
    return f"{shown} {advice}"
