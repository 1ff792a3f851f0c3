"""Numbers that stand for no answer, such as 7 and 9 on a scale of 1 to 5, or 99 among years of schooling."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae._errors import listing, warn

_LONG = [
    code
    for nines in (10**digits - 1 for digits in range(2, 10))
    for code in (nines // 9 * 7, nines // 9 * 8, nines - 3, nines - 2, nines - 1, nines)
] + [99.9, 99.98, 99.99, 999.8, 999.9, 999.99, 9999.9, 9999.99]
_HIGH = np.array([7, 8, 9, *_LONG])
_LOW = -np.array([1, 2, 3, *_HIGH])
_NO_ANSWER = re.compile(
    r"refus|do(n.?t| not|es not) know|not (known|stated|ascertained|asked|sure)"
    r"|no (answer|response)|^(unknown|missing|dk)$",
    re.IGNORECASE,
)


def warn_of_codes(numbers: Array, name: Any, handled: Collection[Any] = (), where: str = "") -> None:
    """Warn of a column's likely codes, other than those that the formula has `handled` by naming them."""
    if codes := [code for code in find_codes(numbers) if code not in handled]:
        warn(
            f"Column {name!r}{where} has the values {listing(codes)}, which stand apart from its others and were used "
            "as numbers. If they are codes, as for refused or not known, mark them as missing."
        )


def warn_of_refusals(labels: Collection[Any], name: Any, handled: Collection[Any]) -> None:
    """The same for the labels of a column from which the formula computes the response."""
    if found := [label for label in labels if _NO_ANSWER.search(str(label)) and label not in handled]:
        warn(f"Column {name!r} has {listing(found)}, which the formula counts as answers. Mark them as missing.")


def find_codes(numbers: Array) -> list[float]:
    """The customary codes at either end of a column that do not belong with the rest of it."""
    if not len(numbers) or not (np.fmax.reduce(numbers) in _HIGH or np.fmin.reduce(numbers) in _LOW):
        return []
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    low = _negative_codes(values, counts)
    high = _high_codes(values[len(low) :], counts[len(low) :])
    return [int(code) if code % 1 == 0 else float(code) for code in (*low, *high)]


def _negative_codes(values: Array, counts: Array) -> Array:
    """A column's negative values, if they are all codes and are not the lower end of its own scale."""
    codes, answers = values[values < 0], values[values >= 0]
    if not len(codes) or len(answers) < 2 or not np.isin(codes, _LOW).all() or answers[-1] == -codes[0]:
        return values[:0]
    most = counts[values < 0].max()
    if codes[0] <= -7:
        apart = most > 1 or codes[0] <= -77 or (len(answers) <= 10 and counts.sum() >= 30)
    else:  # A scale of whole numbers can run through 0 to -1.
        apart = most > 2 and (answers[0] >= 1 or answers[-1] >= 100 or (answers % 1 > 0).mean() > 0.5)
    return codes if apart else values[:0]


def _high_codes(values: Array, counts: Array) -> Array:
    """The longest run of customary codes at the top of a column that stands apart from the values below it."""
    first = len(values)
    while first > 2 and values[first - 1] in _HIGH:
        first -= 1
    for start in range(first, len(values)):
        stands_apart = _above_a_short_scale if values[start] < 10 else _above_a_quantity
        if stands_apart(values[:start], counts[:start], values[start:], counts[start:]):
            return values[start:]
    return values[:0]


def _above_a_short_scale(answers: Array, counts: Array, codes: Array, code_counts: Array) -> bool:
    """Whether 7, 8 or 9 follows a gap, after a scale whose last answer is too common to be the tail of a count."""
    gap = codes[0] - answers[-1] - 1
    if answers[0] not in (0, 1) or (np.diff(answers) != 1).any() or gap < 1:
        return False
    if len(answers) == 2:
        return bool(counts.sum() >= 20 and counts.min() >= 3)
    could_be_days = codes[-1] == 7 and gap == 1
    return bool(counts[-1] >= max(20 / gap, 0.2 * counts[-2], 8) and not could_be_days)


def _above_a_quantity(answers: Array, counts: Array, codes: Array, code_counts: Array) -> bool:
    """Whether codes such as 99 lie far beyond the other values, or past an abrupt end, or in a heap on their tail."""
    gap, span = codes[0] - answers[-1], answers[-1] - answers[0]
    if counts.sum() < 10:
        return False
    is_far = gap > span * (1 if code_counts.sum() > 1 or codes[0] > 99 else 3)
    ends_abruptly = gap > 3 and (np.diff(answers[-5:]) == 1).all() and counts[answers > answers[-1] - gap].sum() >= 30
    is_heap = code_counts[0] > 1 and code_counts.max() >= 5 * counts[-4:].max()
    return bool(is_far or ends_abruptly or is_heap)
