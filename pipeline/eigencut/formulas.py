"""Text that a spreadsheet would run as a formula."""

import pyarrow as pa

# A spreadsheet runs a cell that starts like this, unless the whole is a plain number.
_FORMULA = r"^[=+\-@\t\r]"
_NUMBER = r"^[+\-]?[0-9.]+$"


def formula_like(texts: pa.Array) -> pa.Array | None:
    """Which of them a spreadsheet would run, or None if it would run none."""
    if not _is_text(texts):
        return None
    import pyarrow.compute as pc

    risky = pc.and_not(
        pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _NUMBER)
    )
    return risky if risky.true_count else None


def as_text(texts: pa.Array) -> pa.Array:
    """Put an apostrophe before whatever a spreadsheet would run.

    Text that looks as if this had been done to it gets one too, so that no two become alike.
    """
    if not _is_text(texts):
        return texts
    import pyarrow.compute as pc

    if (risky := formula_like(pc.utf8_ltrim(texts, "'"))) is None:
        return texts
    return pc.if_else(risky, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)


def as_written(texts: pa.Array) -> pa.Array:
    """Undo `as_text`."""
    if not _is_text(texts):
        return texts
    import pyarrow.compute as pc

    if (escaped := formula_like(pc.utf8_ltrim(texts, "'"))) is None:
        return texts
    return pc.if_else(
        escaped, pc.replace_substring_regex(texts, "^'", "", max_replacements=1), texts
    )


def formulas_among(ids: pa.Array) -> tuple[int, str | None]:
    """How many there are, and the first."""
    risky = formula_like(ids)
    return (0, None) if risky is None else (risky.true_count, ids.filter(risky)[0].as_py())


def formula_warning(found: list[tuple[int, str | None]], file: str) -> list[str]:
    if not (count := sum(count for count, _ in found)):
        return []
    example = next(first for count, first in found if count)
    return [
        f"{count} node ids, such as {example!r}, would act as formulas if a spreadsheet opened "
        f"{file}. Set escape_formulas to true to make them text."
    ]


def _is_text(values: pa.Array) -> bool:
    return bool(pa.types.is_string(values.type) or pa.types.is_large_string(values.type))
