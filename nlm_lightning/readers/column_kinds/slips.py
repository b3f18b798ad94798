"""Telling a few slips in a column from cells that show it to be of another kind."""

from collections.abc import Collection, Mapping

FEW = 20
SLIP_SHARE = 0.05


def are_slips(odd: Collection[str], counts: Mapping[str, int]) -> bool:
    """Whether the odd cells are slips, to be reported, rather than a sign that all are categories, as in 1, 2, 3+."""
    odd_rows = sum(counts[cell] for cell in odd)
    all_rows = sum(counts.values())
    if len(counts) - len(odd) <= FEW:
        return odd_rows <= 2 and 2 * odd_rows < all_rows
    return odd_rows <= SLIP_SHARE * all_rows or len(odd) <= 3
