"""Single cells as spreadsheets save them: missing values, local number formats, totals' labels."""

import re

_DASHES = ("-", "--", "–", "—")
MISSING = ("", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "unknown", *_DASHES)
TOTAL_STEMS = ("total", "sum", "average", "mean", "gesamt")
_TOTAL = re.compile(r"\b((sub)?totale?s?|sum|summe|average|mean|gesamt\w*)\b")
_SPREADSHEET_ERROR = re.compile(r"#(n/?[av]|[a-zäöü/0]+[!?]|#+)|err:\d+")
_VALUE = re.compile(r"[\W_]*(\d|[NSEW]\s*\d+[.°]|POINT\s*\()[\d\WTZNSEW]*")
_SPACES = re.compile(r"[\s'’_]")


def plain_name(header: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", header.casefold())


def is_total(row: list[str]) -> bool:
    """Whether a cell of the row reads like the label of a sum. A site may have such a name too."""
    return any(len(cell) < 60 and _TOTAL.search(cell.casefold()) for cell in row)


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a position, and so hardly the name of a column."""
    return bool(_VALUE.fullmatch(cell))


def is_wordy(row: list[str]) -> bool:
    """Whether a row has several cells and no value, as a header does."""
    return sum(not is_missing(cell) for cell in row) > 1 and not any(map(is_value, row))


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING


def is_spreadsheet_error(cell: str) -> bool:
    """Such as #N/A, #REF! or #DIV/0!."""
    return bool(_SPREADSHEET_ERROR.fullmatch(cell.strip().casefold()))


def is_commented(first_cell: str) -> bool:
    return first_cell.lstrip().startswith("#") and not is_spreadsheet_error(first_cell)


def is_note(row: list[str]) -> bool:
    """Whether a row is a lone sentence."""
    first, *others = (cell.strip() for cell in row)
    return bool(others) and not any(others) and len(first.split()) > 1


def tidy(cell: str) -> str:
    """A cell without the marks that spreadsheets put on numbers kept as text."""
    cell = cell.strip().replace("\xa0", " ").replace("−", "-").replace("–", "-").removeprefix("=")
    return (cell.strip('"') if cell.startswith('"') else cell).removeprefix("'").strip()


def read_amount(cell: str, decimal_mark: str | None) -> float:
    """A number that may have its thousands grouped. `decimal_mark` is the file's, if known."""
    text = _SPACES.sub("", tidy(cell))
    if "," in text and "." in text:
        decimal_mark = max(",.", key=text.rfind)
    elif grouped := re.fullmatch(r"\+?[1-9]\d{0,2}(([.,])\d{3})+", text):
        if text.count(grouped[2]) > 1:
            decimal_mark = "," if grouped[2] == "." else "."
        elif decimal_mark is None:
            raise ValueError("could be a decimal or thousands: write it without the separator")
    else:
        decimal_mark = "," if "," in text else "."
    try:
        return float(text.replace("." if decimal_mark == "," else ",", "").replace(",", "."))
    except ValueError:
        raise ValueError("is not a number") from None
